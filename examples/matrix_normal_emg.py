"""A matrix normal model of EMG windows: one covariance for the channels, one for time."""

import numpy as np
from geomstats.datasets.utils import load_emg

from ipm_ext.estimators import TensorNormal

CHANNELS, LENGTH = [f"c{i}" for i in range(8)], 20

recording = load_emg().query("exp == 'mg_s1' and label == 'rock'")
signal = recording[CHANNELS].to_numpy(float)
windows = signal[: len(signal) // LENGTH * LENGTH].reshape(-1, LENGTH, len(CHANNELS))
windows = windows.transpose(0, 2, 1)
train, test = windows[::2], windows[1::2]

model = TensorNormal().fit(train)
channels, time = model.covariances_
print(f"{len(train)} windows of shape {train.shape[1:]}")
print(model.result_)
print("standard deviation by channel:", np.sqrt(channels.diagonal()).round(1))
print("correlation at lags 1 to 4:", np.round([time.diagonal(k).mean() for k in range(1, 5)], 2))

# Compare with a model of the channels alone.
instants = [own.transpose(0, 2, 1).reshape(-1, len(CHANNELS)) for own in (train, test)]
white_in_time = LENGTH * TensorNormal().fit(instants[0]).score(instants[1])
print(f"held-out log-likelihood a window: {model.score(test):.1f}")
print(f"with time taken to be white:      {white_in_time:.1f}")
