"""Matrix normal models of EMG windows: one covariance for the channels, and one for time."""

import numpy as np
from geomstats.datasets.utils import load_emg

from ipm_ext.estimators import TensorNormal

CHANNELS, LENGTH = [f"c{i}" for i in range(8)], 20
SIGNS = ["rock", "paper", "scissors"]

session = load_emg().query("exp == 'mg_s1'")
models, held_out = {}, {}
for sign in SIGNS:
    signal = session.loc[session.label == sign, CHANNELS].to_numpy(float)
    windows = signal[: len(signal) // LENGTH * LENGTH].reshape(-1, LENGTH, len(CHANNELS)).mT
    models[sign], held_out[sign] = TensorNormal().fit(windows[::2]), windows[1::2]

for sign, model in models.items():
    channels, time = model.covariances_
    print(f"{sign}: {model.result_.status}, covariances {channels.shape} and {time.shape}")
    print("  standard deviation by channel:", np.sqrt(channels.diagonal()).round(1))
    scores = (f"{other} {model.score(held_out[other]):.0f}" for other in SIGNS)
    print("  log-likelihood of held-out windows:", ", ".join(scores))
