"""The marginals that local operations can give the W and GHZ states of three qubits.

A qubit's marginal is known by its larger eigenvalue. GHZ reaches every triple that any state has.
W reaches only those that sum to at least 2, so a smaller sum proves entanglement of GHZ type.
"""

import warnings

import numpy as np

import ipm_ext

w, ghz = np.zeros((2, 2, 2, 2))
w[0, 0, 1] = w[0, 1, 0] = w[1, 0, 0] = 1
ghz[0, 0, 0] = ghz[1, 1, 1] = 1

TRIPLES = [(0.5, 0.5, 0.5), (0.6, 0.6, 0.7), (0.6, 0.7, 0.7), (0.7, 0.8, 0.8), (0.9, 0.9, 0.6)]
ANSWERS = {"optimal": "reached", "infeasible": "out of reach"}

print(f"{'larger eigenvalues':<20}{'W':<14}GHZ")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", ipm_ext.ConvergenceWarning)  # Here "no" is a fine answer.
    for triple in TRIPLES:
        marginals = [[p, 1 - p] for p in triple]
        for_w, for_ghz = (ipm_ext.tensor_scaling(state, marginals).status for state in (w, ghz))
        print(f"{triple!s:<20}{ANSWERS[for_w]:<14}{ANSWERS[for_ghz]}")
