"""The conventions and slips that would explain why a design fails. They never change the verdict.

Every combination of readings is screened on a few resource elements. Those that pass are then
refereed in full, so a hint is always true.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crossval.files.loaded_design import LoadedDesign
from crossval.hints import alternatives
from crossval.hints.alternatives import Alternative
from crossval.hints.precision import precision_hint, rounding_allowance
from crossval.referee import definitions
from crossval.referee.assessment import checked_design, violations
from crossval.referee.constraints import required_margin
from solvers.problem import FEASIBILITY_TOLERANCE, Design, Instance, Problem

_SCREENED_ELEMENTS = 48
_MOST_REFEREED = 200  # on a tiny frame, many readings pass the screen by chance
_MOST_HINTS = 3
_DB_PER_CHANGE = 3.0  # giving up this much QoS is as unlikely as one more convention
_Candidate = Alternative[tuple[Instance, Design]]


def hints(instance: Instance, stored: Design, problem: Problem) -> list[str]:
    """One sentence for each smallest set of changes that would make the design feasible."""
    if hint := precision_hint(instance, stored, problem):
        return [hint]
    precise = checked_design(instance, stored)
    tolerance = FEASIBILITY_TOLERANCE + rounding_allowance(instance, stored)
    read = stored if isinstance(stored, LoadedDesign) else LoadedDesign(stored.x, stored.positions)
    read = replace(read, x=precise.x, positions=precise.positions)
    screened = [
        Alternative(domain + changes, both)
        for domain, (restated, reread) in alternatives.domains(instance, read, problem)
        for changes, both in _screened(restated, reread, problem, tolerance)
        if restated is instance or both[0].first_subcarrier == restated.first_subcarrier
    ]
    screened.sort(key=lambda candidate: len(candidate.changes))
    # A lower QoS fits many designs, so it is the last resort and counts for more.
    cures: dict[tuple[str, ...], float] = {}
    for changes, (restated, design) in screened[:_MOST_REFEREED]:
        if len(changes) > min(cures.values(), default=math.inf):
            break
        for more, weight, last in _completions(restated, design, problem, tolerance):
            for fewer, sampled in alternatives.oversamplings(last[0]):
                if max(violations(sampled, last[1], problem).values()) <= tolerance:
                    cures[changes + more + fewer] = len(changes + fewer) + weight
                    break
    least = min(cures.values(), default=0)
    best = [changes for changes, weight in cures.items() if weight == least and changes]
    return [f"It would be feasible if {_listed(changes)}." for changes in best[:_MOST_HINTS]]


def _screened(
    instance: Instance, design: LoadedDesign, problem: Problem, tolerance: float
) -> Iterator[_Candidate]:
    """Readings under which the sampled symbols arrive within one sector, wherever that points."""
    count = min(_SCREENED_ELEMENTS, instance.n_elements)
    elements = np.random.default_rng(0).choice(instance.n_elements, count, replace=False)
    subcarriers, symbols = np.divmod(elements, instance.n_symbols)
    waveforms, labellings = alternatives.waveforms(design), alternatives.labellings(instance)
    sampled = np.array([x[:, subcarriers, symbols] for _, x in waveforms])
    indices = np.array([values[:, subcarriers, symbols] for _, values in labellings])
    sent = np.exp(2j * np.pi * indices / instance.psk_order)
    channels = alternatives.channels(instance)
    if problem is Problem.RADAR:
        channels, labellings = channels[:1], labellings[:1]
    for (moved, placed), (signs, restated) in itertools.product(
        alternatives.placements(instance, design, tolerance), channels
    ):
        channel = definitions.channel(restated, placed.positions, subcarriers=subcarriers)
        heard = np.einsum("kbi,wib->wkb", channel.conj(), sampled[:, placed.antennas])
        points = (heard[:, None] * sent.conj()).reshape(len(waveforms), len(sent), -1)
        spread = np.ptp(np.angle(points * points[..., :1].conj()), axis=2)
        passing = (spread <= 2 * np.pi / instance.psk_order + tolerance) | (
            problem is Problem.RADAR
        )
        for form, labels in np.argwhere(passing[:, : len(labellings)]):
            (swaps, x), (coding, labelled) = waveforms[form], labellings[labels]
            both = (
                replace(restated, symbols=labelled, rail_start_wavelengths=placed.rail_start),
                Design(x[placed.antennas], placed.positions),
            )
            yield Alternative(moved + signs + swaps + coding, both)


def _completions(
    instance: Instance, design: Design, problem: Problem, tolerance: float
) -> Iterator[tuple[tuple[str, ...], float, tuple[Instance, Design]]]:
    """The changes that can be computed rather than tried, with what they count for."""
    for (scaling, scaled), (mirror, angle) in itertools.product(
        _scalings(instance, design), alternatives.targets(instance)
    ):
        aimed = replace(instance, target_deg=angle)
        if (
            max(violations(aimed, scaled, Problem.RADAR)[k] for k in _unrelated(problem))
            > tolerance
        ):
            continue
        for turn, turned in _offsets(aimed, scaled, problem, tolerance):
            changes = turn + scaling + mirror
            yield changes, len(changes), (turned, scaled)
            if problem is Problem.ISAC and not scaling and (lower := _own_qos(turned, scaled)):
                lost_db = float((turned.user_qos_db - lower.value.user_qos_db).sum())
                weight = len(changes) + 1.5 + lost_db / _DB_PER_CHANGE
                yield changes + lower.changes, weight, (lower.value, scaled)


def _unrelated(problem: Problem) -> tuple[str, ...]:
    """The constraints that neither the constellation nor QoS can cure."""
    return ("power",) if problem is Problem.COMM else ("power", "illumination")


def _scalings(instance: Instance, design: Design) -> Iterator[Alternative[Design]]:
    yield Alternative((), design)
    share = float(np.vdot(design.x, design.x).real) / instance.max_power_w
    if share > 0 and abs(share - 1) > FEASIBILITY_TOLERANCE:
        text = (
            f"x were scaled by {share**-0.5:.9g} to the power budget (it uses {share:.7g} times "
            "P_max)"
        )
        yield Alternative((text,), Design(design.x / np.sqrt(share), design.positions))


def _offsets(
    instance: Instance, design: Design, problem: Problem, tolerance: float
) -> Iterator[Alternative[Instance]]:
    """The constellation as it is, and turned by the roundest angle that could serve."""
    yield Alternative((), instance)
    if problem is Problem.RADAR or instance.origin.symbols_as_points:
        return
    half_deg = 180 / instance.psk_order
    points = definitions.received(instance, design) * definitions.psk_symbols(instance).conj()
    centre = np.angle(points.sum())
    phases = np.rad2deg(centre + np.angle(points * np.exp(-1j * centre))) + instance.psk_offset_deg
    needed = max(required_margin(problem) - tolerance, 0) * definitions.ci_thresholds(instance)
    room = half_deg - np.rad2deg(np.arcsin(np.minimum(needed / (np.abs(points) + 1e-300), 1)))
    low, high = (phases - room).max(), (phases + room).min()
    middle = (low + high) / 2
    rounded = [round(middle / half_deg) * half_deg, *(round(middle, n) for n in range(7))]
    offset = math.remainder(next((o for o in rounded if low <= o <= high), rounded[0]), 360) + 0.0
    if abs(math.remainder(offset - instance.psk_offset_deg, 360)) > 1e-9:
        text = (
            f"the constellation were offset by {offset:.10g}° (conventions.psk_offset_deg = "
            f"{offset:.10g})"
        )
        yield Alternative((text,), replace(instance, psk_offset_deg=offset))


def _own_qos(instance: Instance, design: Design) -> Alternative[Instance] | None:
    """Where every symbol arrives in the right sector, but some user's not deep enough."""
    depth = definitions.ci_margins(instance, design).min(axis=(0, 2, 3))
    if not 1e-3 < depth.min() < 0.99:  # nearer than that, it is a solver's inaccuracy
        return None
    reached = np.floor(100 * (instance.user_qos_db + 20 * np.log10(depth)) + 1e-4) / 100
    qos = np.where(depth < 1 - FEASIBILITY_TOLERANCE, reached, instance.user_qos_db).tolist()
    users = tuple(replace(u, qos_db=own) for u, own in zip(instance.users, qos, strict=True))
    text = (
        f"the users needed only the QoS that they get (comm.qos_db = "
        f"[{', '.join(f'{own:g}' for own in qos)}], or as much less comm.noise_dbm)"
    )
    return Alternative((text,), replace(instance, users=users))


def _listed(changes: tuple[str, ...]) -> str:
    return " and ".join(filter(None, [", ".join(changes[:-1]), changes[-1]]))
