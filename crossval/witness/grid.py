"""The witness of a certificate over a grid: multipliers for the screen, and a folder a survivor."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from crossval.checker.grid import folder_of
from crossval.checker.problem import ScaledProblem
from crossval.witness.fixed_positions import expand_fixed
from crossval.witness.splits import write_part
from solvers.certificate.grid.check import proofs_for, require_grid
from solvers.certificate.grid.record import GridCertificate, Steps
from solvers.positions.grid import GridScreen, all_arrays


def expand_grid(
    certificate: GridCertificate,
    problem: ScaledProblem,
    folder: Path,
    jobs: int,
    progress: Callable[[str], None],
) -> None:
    """Write the witness into `folder`. Raises CertificateError if a survivor has no proof."""
    require_grid(certificate)
    screen, first = GridScreen(certificate.instance), 0
    numbers, multipliers, survivors = [], [], []
    for block in all_arrays(certificate.instance):
        found = screen.screen(block, certificate.islr)
        is_proven = found.ratios >= certificate.islr
        numbers.append(first + found.places[is_proven])
        multipliers.append(found.multipliers[is_proven].astype(np.float32))
        survivors.append(found.steps[~is_proven])
        first += len(block)
    head = {"numbers": np.concatenate(numbers), "multipliers": np.concatenate(multipliers)}
    write_part(folder / "head.npz", {"method": "grid", **head})
    proofs = proofs_for(certificate, np.concatenate(survivors))

    def expand(steps: Steps) -> None:
        (own := folder_of(folder, steps)).mkdir()
        with np.errstate(all="ignore"):
            expand_fixed(proofs[steps], problem, own, 1, lambda _: None)

    pool = ThreadPoolExecutor(jobs)
    try:
        for done, _ in enumerate(pool.map(expand, proofs), 1):
            progress(f"Expanded {done:,} of {len(proofs):,} arrays")
    finally:
        pool.shutdown(cancel_futures=True)
