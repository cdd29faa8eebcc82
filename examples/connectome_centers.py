"""Group centres of the MLSP 2014 Schizophrenia Challenge connectomes, with some bad scans."""

from geomstats.datasets.utils import load_connectomes
from geomstats.geometry.spd_matrices import SPDMatrices

from ipm_ext.estimators import FrechetMean, GeometricMedian

connectomes, _, labels = load_connectomes()
space = SPDMatrices(28)
controls, patients = connectomes[labels == 0], connectomes[labels == 1]

# Simulate five scans in which one global signal swamps every region.
spoiled = controls.copy()
spoiled[:5] = 0.05 * spoiled[:5] + 0.95

for estimator in (FrechetMean(space), GeometricMedian(space)):
    control, patient, disturbed = (
        estimator.fit(group).estimate_ for group in (controls, patients, spoiled)
    )
    print(
        f"{type(estimator).__name__}: the groups are {space.metric.dist(control, patient):.3f} "
        f"apart; five bad scans move the controls by {space.metric.dist(control, disturbed):.3f}"
    )
