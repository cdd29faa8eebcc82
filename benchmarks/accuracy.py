"""Plot accuracy against time on the connectomes, for each centre and its peers."""

import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from geomstats.geometry.spd_matrices import SPDMatrices

import ipm_ext
from benchmarks import peers
from benchmarks.centers import OURS
from benchmarks.timing import best_time
from tests.support.data import connectomes

FIGURE = Path(__file__).parent.parent / "docs" / "images" / "accuracy.png"
SPACE, POINTS = SPDMatrices(28), connectomes()


def ours(solve, steps):
    with warnings.catch_warnings(action="ignore", category=ipm_ext.ConvergenceWarning):
        return solve(SPACE, POINTS, max_iterations=steps).point


def curve(ax, label, run, limits, error):
    timed = [best_time(partial(run, steps), budget=0.3) for steps in limits]
    times, errors = [time for time, _ in timed], [max(error(point), 1e-13) for _, point in timed]
    ax.loglog(times, errors, "o-", markersize=3, label=label)


def main():
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    for ax, (kind, solve) in zip(axes, OURS.items(), strict=False):
        error = partial(peers.gradient_norm, kind, points=POINTS)
        curve(ax, "ipm_ext", partial(ours, solve), range(3), error)
        for name, peer in (
            ("pyRiemann", peers.pyriemann_center),
            ("geomstats", peers.geomstats_center),
        ):
            curve(ax, name, partial(peer, kind, SPACE, POINTS, 1e-14), range(1, 11), error)
        ax.set(title=kind, ylabel="gradient norm")
    least = ipm_ext.minimum_enclosing_ball(SPACE, POINTS, tol=1e-12).lower_bound

    def excess(center):
        return peers.radius(center, POINTS) / least - 1

    curve(axes[2], "ipm_ext", partial(ours, ipm_ext.minimum_enclosing_ball), range(9), excess)
    curve(axes[2], "SLSQP", partial(peers.slsqp_ball, POINTS, 1e-12), range(1, 20, 2), excess)
    curve(
        axes[2], "Badoiu-Clarkson", partial(peers.badoiu_clarkson, POINTS), [10, 100, 1000], excess
    )
    axes[2].set(title="ball", ylabel="relative excess of the radius")
    for ax in axes:
        ax.set_xlabel("seconds")
        ax.legend(
            frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize=8
        )
    figure.savefig(FIGURE, dpi=90)
    print(f"\nSaved {FIGURE.name}")


if __name__ == "__main__":
    main()
