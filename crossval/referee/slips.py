"""Common slips that would explain why a design fails. They never change the verdict."""

import itertools
from collections.abc import Iterator

import numpy as np

from crossval.referee import definitions
from crossval.referee.assessment import checked_design, violations
from solvers.problem import FEASIBILITY_TOLERANCE, Design, Instance, Problem

_AXES = ("antenna", "subcarrier", "symbol")
_SINGLE_PRECISION = 2.0**-24


def hints(instance: Instance, design: Design, problem: Problem) -> list[str]:
    """One sentence for each slip, or failing that each pair of slips, whose repair would pass."""
    precise = checked_design(instance, design)
    allowance = _rounding_allowance(instance, design)

    def passes(candidate: Design) -> bool:
        return (
            max(violations(instance, candidate, problem).values())
            <= FEASIBILITY_TOLERANCE + allowance
        )

    if allowance and passes(precise):
        return [
            f"The design is stored in single precision, whose rounding can cause violations of "
            f"{allowance:.0e}. Save it in double precision."
        ]
    singles = list(_repairs(instance, precise))
    found = [text for _, text, repaired in singles if passes(repaired)]
    pairs = (
        f"{text} and {second}"
        for kind, text, repaired in singles
        for _, second, both in _repairs(instance, repaired, after=kind)
        if passes(both)
    )
    return [f"It would be feasible if {text}." for text in found or itertools.islice(pairs, 1)]


def _repairs(
    instance: Instance, design: Design, after: int = -1
) -> Iterator[tuple[int, str, Design]]:
    kinds = (_position_repairs, _axis_repairs, _conjugation, _rescaling)
    for kind in range(after + 1, len(kinds)):
        for text, repaired in kinds[kind](instance, design):
            yield kind, text, repaired


def _position_repairs(instance: Instance, design: Design) -> Iterator[tuple[str, Design]]:
    x, positions = design.x, design.positions
    in_wavelengths = positions / definitions.wavelength_m(instance)
    yield "the positions were read as metres (--positions-unit metres)", Design(x, in_wavelengths)
    if positions[0]:
        yield (
            "the positions were measured from the first antenna",
            Design(x, positions - positions[0]),
        )
    if (np.diff(positions) < 0).any():
        order = np.argsort(positions)
        yield "the antennas were listed in ascending order", Design(x[order], positions[order])


def _axis_repairs(instance: Instance, design: Design) -> Iterator[tuple[str, Design]]:
    """The same numbers in the same sequence, assigned to the axes in another order."""
    for order in list(itertools.permutations(range(3)))[1:]:
        stored = design.x.reshape([instance.shape[axis] for axis in order], order="F")
        names = ",".join(_AXES[axis] for axis in order)
        text = f"the axes of x were swapped, to be read as {names} (--axes {names})"
        yield text, Design(stored.transpose(np.argsort(order)), design.positions)


def _conjugation(instance: Instance, design: Design) -> Iterator[tuple[str, Design]]:
    yield (
        "x were conjugated (in MATLAB, ' conjugates and .' does not)",
        Design(design.x.conj(), design.positions),
    )


def _rescaling(instance: Instance, design: Design) -> Iterator[tuple[str, Design]]:
    share = float(np.vdot(design.x, design.x).real) / instance.max_power_w
    if share > 0 and abs(share - 1) > FEASIBILITY_TOLERANCE:
        text = (
            f"x were scaled by {share**-0.5:.7g} to the power budget (it uses {share:.7g} times "
            "P_max)"
        )
        yield text, Design(design.x / np.sqrt(share), design.positions)


def _rounding_allowance(instance: Instance, design: Design) -> float:
    """The CI violation that storing x or the positions in single precision can cause."""
    x, positions = np.asarray(design.x), np.asarray(design.positions)
    relative = _SINGLE_PRECISION * (x.dtype in (np.complex64, np.float32))
    if positions.dtype == np.float32:
        relative += 2 * np.pi * _SINGLE_PRECISION * float(np.abs(positions).max())
    strongest = max(float(np.abs(user.gains).sum()) for user in instance.users)
    # The amplitude of a design within the budget, so that a wrong scale does not inflate this.
    largest = min(float(np.abs(x).sum(axis=0).max()), np.sqrt(instance.n_tx * instance.max_power_w))
    return min(relative * strongest * largest / definitions.ci_threshold(instance), 1e-2)
