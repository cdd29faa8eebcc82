"""Detect artefacts in EMG: learn a ball around clean windows, then test corrupted ones."""

import matplotlib.pyplot as plt
import numpy as np
from geomstats.datasets.utils import load_emg
from geomstats.geometry.spd_matrices import SPDMatrices

from ipm_ext.estimators import MinimumEnclosingBall
from ipm_ext.plotting import plot_distances

recording = load_emg()[[f"c{channel}" for channel in range(8)]].to_numpy(float)
windows = recording[: len(recording) // 100 * 100].reshape(-1, 100, 8)
training, held_out = windows[::10], windows[5::10]


def covariances(windows):
    return np.array([np.cov(window, rowvar=False) for window in windows])


space = SPDMatrices(8)
detector = MinimumEnclosingBall(space, nu=0.02).fit(covariances(training))
print(detector.result_)

# Two simulated faults: an electrode that loses contact, and one that jumps once.
loose, jumping = held_out.copy(), held_out.copy()
loose[:, :, 3] *= 0.05
jumping[:, 50:, 3] += 30 * held_out[:, :, 3].std(axis=1, keepdims=True)
for name, tested in [("untouched", held_out), ("loose electrode", loose), ("jump", jumping)]:
    flagged = np.mean(detector.predict(covariances(tested)) == -1)
    print(f"{name}: {flagged:.0%} of the held-out windows are flagged")

plot_distances(space, covariances(training), detector.result_)
plt.show()
