"""Proofs on odd instances.

python tests/benchmarks/odd.py [COUNT [LIMIT [FIRST]]] [--any|--audit|--limits]

Counts how they ended, and exits with 1 if any was wrong, raised or failed its audit.
The limit counts work as in the tests, so the counts do not depend on the machine's speed.
12 is about a second. With --any, the proofs are over all positions. With --audit, each bound goes
to the independent checker. --limits does that too, on instances with two or more limits.
"""

import sys
import tempfile
import traceback
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))
from cases import counting_time
from odd_instances import examine, examine_audit, examine_limited_audit, examine_rail

from solvers.problem import clock


def ending(examination, seconds, seed):
    clock.time = counting_time()
    with tempfile.TemporaryDirectory() as folder:
        try:
            return examination(seed, seconds, Path(folder) / "certificate.json")
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            return f"FAULT {type(error).__name__} in {Path(place.filename).name}:{place.lineno}"


if __name__ == "__main__":
    given = [float(word) for word in sys.argv[1:] if not word.startswith("--")]
    count, seconds, first = [*given, *(2000, 12, 0)[len(given) :]]
    flags = {"--any": examine_rail, "--audit": examine_audit, "--limits": examine_limited_audit}
    examination = next((flags[flag] for flag in sys.argv if flag in flags), examine)
    judge = partial(ending, examination, seconds)
    seeds, endings = range(int(first), int(first + count)), defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for seed, name in zip(seeds, pool.map(judge, seeds), strict=True):
            endings[name].append(seed)
    for name, found in sorted(endings.items()):
        print(f"{name}: {len(found)}, such as seeds {', '.join(map(str, found[:8]))}")
    sys.exit(any(name.startswith(("FAULT", "not confirmed")) for name in endings))
