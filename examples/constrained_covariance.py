"""Estimate the covariance of a short EMG window, held near the recording's usual covariance.

Twelve samples of eight channels give a poor estimate. Maximum likelihood inside a geodesic ball
around the mean of the long windows before it gives a better one, with a proof of optimality.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from geomstats.datasets.utils import load_emg

import ipm_ext

signal = load_emg()[[f"c{channel}" for channel in range(8)]].to_numpy(dtype=float)
windows = signal[: 800 * 100].reshape(800, 100, 8)
windows = windows - windows.mean(axis=1, keepdims=True)
past, recent = windows[:400], windows[400::20]

manifold = pymanopt.manifolds.SymmetricPositiveDefinite(8)
usual = ipm_ext.frechet_mean(manifold, past.mT @ past / 100).point
solver = ipm_ext.InteriorPointSolver(assume_convex=True, verbosity=0)


def loss(covariance, samples):
    """Return the Gaussian negative log-likelihood, which is geodesically convex."""
    scatter = samples.T @ samples / len(samples)
    return anp.linalg.slogdet(covariance)[1] + anp.sum(anp.linalg.inv(covariance) * scatter)


def estimate(samples):
    cost = pymanopt.function.autograd(manifold)(lambda covariance: loss(covariance, samples))
    near_usual = ipm_ext.Ball(usual, radius=2.0)
    no_dead_channel = ipm_ext.LoewnerBounds(lower=0.5 * usual)
    return solver.run(pymanopt.Problem(manifold, cost), constraints=[near_usual, no_dead_channel])


results = [estimate(window[:12]) for window in recent]
print(results[0])
print(f"largest proved gap in {len(results)} windows: {max(r.gap for r in results):.1e}")

estimates = {
    "sample covariance": [window[:12].T @ window[:12] / 12 for window in recent],
    "usual covariance": [usual] * len(recent),
    "constrained": [result.point for result in results],
}
print("mean loss on the other 88 samples of each window:")
for name, covariances in estimates.items():
    losses = [loss(c, window[12:]) for c, window in zip(covariances, recent, strict=True)]
    print(f"  {name:<18}{np.mean(losses):8.2f}")
