"""What `verify` found about a feasible design, and those facts in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from crossval.proofs.result import Bound, is_short_under_limits
from crossval.referee.rounding import ceiling_db, floor_db
from crossval.referee.verdict import NOT_AUDITED, Verdict, Verification, arrays_covered, whose_gap
from solvers.problem import ALL_POSITIONS, Instance, Status


@dataclass(frozen=True)
class Findings:
    """`search` is how the position search ended: a `Status`, "interrupted", or None if it never
    began."""

    result: Verification
    proof: Bound | None = None
    search: Status | str | None = None


def statement(found: Findings, instance: Instance, gap_db: float) -> str:
    result, proof = found.result, found.proof
    if proof:
        shows_ending = result.verdict is Verdict.UNDECIDED or proof.scope == ALL_POSITIONS
        ending = proof.message if shows_ending else ""
        sentences = [_verdict(result, gap_db), ending, *_scope(found, instance)]
        has_warned = shows_ending and is_short_under_limits(proof)
    else:
        is_comm = not math.isnan(result.margin_bound)
        sentences, has_warned = [_margin(result, gap_db) if is_comm else _quick(result)], False
    if result.bound_ignores and result.verdict is not Verdict.CERTIFIED and not has_warned:
        sentences.append(whose_gap(result.bound_ignores))
    if math.isfinite(result.lower_bound_db):
        sentences.append(NOT_AUDITED)
    return " ".join(filter(None, sentences))


def _quick(result: Verification) -> str:
    if math.isnan(result.islr_db):
        return "Feasible, but nothing reaches the mainlobe, so it has no ISLR."
    return (
        f"Feasible. It is at most {ceiling_db(result.gap_db)} dB above the optimum at these "
        "positions. That gap comes from the quick eigenvalue bound. --certify tightens it."
    )


def _margin(result: Verification, gap_db: float) -> str:
    text = (
        f"Feasible, with a CI margin of {result.ci_margin:.6g}; at these positions no design "
        f"exceeds {result.margin_bound * (1 + 1e-5):.6g}."
    )
    if result.verdict is Verdict.FEASIBLE:
        return text
    verdict = f"{result.verdict.capitalize()} at a gap of {gap_db:g} dB."
    return f"{verdict} {text} Other arrays were not searched."


def _verdict(result: Verification, gap_db: float) -> str:
    anywhere = result.scope == ALL_POSITIONS
    if result.verdict is Verdict.CERTIFIED:
        where = "over all positions" if anywhere else "at these positions"
        return f"Certified within {gap_db:g} dB of the optimum {where}."
    if result.verdict is Verdict.SUBOPTIMAL:
        where = "with movable antennas" if anywhere else "at these positions"
        loss = math.inf if math.isnan(result.islr_db) else result.islr_db - result.best_islr_db
        return f"Suboptimal: a feasible design {where} is {loss:.4f} dB better."
    if anywhere and result.lower_bound_db == -math.inf:
        return "Undecided."
    gap = ceiling_db(result.gap_db)
    return f"Undecided: a gap of {gap} dB remains, above the {gap_db:g} dB asked for."


def _scope(found: Findings, instance: Instance) -> Iterator[str]:
    result, search = found.result, found.search
    bound = f"The bound of {floor_db(result.lower_bound_db)} dB holds"
    if result.scope == ALL_POSITIONS:
        is_proven = result.lower_bound_db > -math.inf
        yield (
            f"{bound} {arrays_covered(instance)}."
            if is_proven
            else "No bound over all positions was proven."
        )
        return
    yield f"{bound} for these positions only."
    if not instance.antennas_can_move:
        yield "Other arrays cannot be searched, because H is the channel of this one only."
    elif search is None:
        yield "Other arrays were not searched."
    elif not isinstance(search, Status):
        yield "The position search was interrupted."
    elif result.searched_design:
        found_db = result.searched_islr_db
        yield f"The position search found a better array, with an ISLR of {found_db:.4f} dB."
    elif not search.claims_success or search is Status.TIME_LIMIT:
        yield f"The position search ended as {search} without finding a better array."
    else:
        yield "The position search found no better array, which is not a proof that none exists."
