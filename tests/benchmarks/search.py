"""The position search over seeds: python tests/benchmarks/search.py [SEEDS] [CASE ...]

A case is a file, or ANTENNAS,USERS,DRAW on Table I. The searches run side by side, one on each
core.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

import crossval
from solvers.methods.registry import load_built_in, run_built_in
from solvers.problem import Task

DRAWS = ["9,4,101", "10,3,102", "10,4,103", "11,4,104", "12,4,105"]
FILES = sorted(map(str, (Path(__file__).parents[1] / "data/large-arrays").glob("*.json")))


def instance_of(name):
    if Path(name).exists():
        return crossval.load_scenario(name)
    n_tx, users, seed = map(int, name.split(","))
    return crossval.load_scenario(
        {"seed": seed, "array": {"n_tx": n_tx}, "comm": {"n_users": users}}
    )


def search(name, seed):
    load_built_in("decomposition")
    with threadpool_limits(1):
        found = run_built_in("decomposition", Task(instance := instance_of(name), None, seed=seed))
        score = crossval.verify(found.design, instance)
    assert score.feasible
    return (
        score.islr_db,
        found.solve_seconds,
        found.starts_at_best,
        found.design.positions.round(1).tolist(),
    )


if __name__ == "__main__":
    seeds, names = range(int(sys.argv[1]) if sys.argv[1:] else 10), sys.argv[2:] or DRAWS + FILES
    with ProcessPoolExecutor() as pool:
        for name in names:
            scores, seconds, counts, arrays = zip(
                *pool.map(partial(search, name), seeds), strict=True
            )
            close = sum(score <= min(scores) + 0.1 for score in scores)
            print(
                f"{Path(name).stem}: best {min(scores):.3f} dB; {close} of {len(scores)} seeds "
                "within "
                f"0.1 dB, worst {max(scores) - min(scores):.2f} dB above; at most "
                f"{max(seconds):.0f} s; "
                f"starts at the best {counts}; {arrays[scores.index(min(scores))]}",
                flush=True,
            )
