"""Time and memory as the input grows, and the time of the import."""

import compileall
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np

import ipm_ext
from benchmarks.stress_centers import SOLVERS
from benchmarks.timing import best_time, print_table
from ipm_ext.spaces import Hyperbolic, PositiveDefinite
from tests.support.data import covariances, hyperbolic_cloud


def sample_covariances(count, n):
    return covariances(np.random.default_rng(0).normal(size=(count, 2 * n + 4, n)))


def measure(solve, space, points):
    """Return seconds, and the peak of the megabytes allocated beyond the input."""
    time, result = best_time(partial(solve, space, points), budget=3)
    assert result.status == "optimal"
    tracemalloc.start()
    solve(space, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return time, peak / 1e6


def growth():
    families = {
        "3 x 3": (PositiveDefinite(3), sample_covariances(10**6, 3)),
        "hyperbolic, dim 10": (Hyperbolic(10), hyperbolic_cloud(10**6)),
    }
    rows = []
    for family, (space, points) in families.items():
        for kind, solve in SOLVERS.items():
            runs = np.array([measure(solve, space, points[: 10**power]) for power in (4, 5, 6)])
            ratios = [", ".join(f"{r:.1f}" for r in column) for column in (runs[1:] / runs[:-1]).T]
            rows.append([f"{family}, {kind}", *runs[-1], 200 + 6e-6 * points.nbytes, *ratios])
    space, points = PositiveDefinite(256), sample_covariances(50, 256)
    for kind, solve in SOLVERS.items():
        run = measure(solve, space, points)
        rows.append([f"50 of 256 x 256, {kind}", *run, 200 + 6e-6 * points.nbytes, "-", "-"])
    header = ["problem", "seconds", "MB", "MB allowed", "time, per 10x", "memory, per 10x"]
    print_table("1,000,000 points, and the growth from 10,000 and 100,000", header, rows)


def import_time():
    compileall.compile_dir(ipm_ext.__path__[0], quiet=1)  # As an installation does.
    rows = []
    for statement in (
        "import ipm_ext",
        "from ipm_ext import frechet_mean",
        "from ipm_ext import *",
    ):
        script = (
            "from time import perf_counter as t; a = t(); import pymanopt; b = t()\n"
            f"{statement}\nprint((t() - b) / (b - a))"
        )
        shares = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(7)]
        rows.append([f"`{statement}`", f"{np.median(shares):.1%}"])
    print_table("Import", ["statement", "added to `import pymanopt`"], rows)


if __name__ == "__main__":
    growth()
    import_time()
