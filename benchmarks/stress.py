"""Solve 10,000 random problems, and count crashes, false claims and successes."""

import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import ipm_ext
from benchmarks import stress_centers, stress_scaling
from benchmarks.timing import print_table


def trial(seed):
    family = stress_scaling if seed % 4 == 3 else stress_centers
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", category=ipm_ext.ConvergenceWarning)
            return family.trial(seed)
    except Exception as error:
        return {"kind": "crash", "well_posed": True, "status": "crash", "fault": repr(error)}


def summary(name, outcomes):
    posed = [outcome["status"] == "optimal" for outcome in outcomes if outcome["well_posed"]]
    others = [outcome["status"] for outcome in outcomes if not outcome["well_posed"]]
    tally = ", ".join(f"{others.count(status)} {status}" for status in sorted(set(others)))
    faults = sum(outcome["fault"] is not None for outcome in outcomes)
    return [name, len(outcomes), faults, f"{sum(posed)} of {len(posed)}", tally or "-"]


def main(count=10_000, first=0):
    seeds = range(first, first + count)
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(trial, seeds, chunksize=20))
    by_kind = defaultdict(list)
    for seed, outcome in zip(seeds, outcomes, strict=True):
        by_kind[outcome["kind"]].append(outcome)
        if outcome["fault"] or (outcome["well_posed"] and outcome["status"] != "optimal"):
            print("seed", seed, outcome)
    rows = [summary(*item) for item in [*sorted(by_kind.items()), ("all", outcomes)]]
    header = ["problem", "runs", "faults", "well-posed, `optimal`", "the rest"]
    print_table("Stress run", header, rows)
    return any(outcome["fault"] for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
