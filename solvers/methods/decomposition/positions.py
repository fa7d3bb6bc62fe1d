"""Positions for the ISAC problem: descend on the optimal waveform's ISLR from many arrays."""

from collections.abc import Iterable

import numpy as np

from solvers.element.sweep import Sweeper
from solvers.methods.decomposition.polish import Iterate, polish
from solvers.methods.decomposition.waveform import Waveform, best_waveform, first_waveform, improve
from solvers.positions.comm import thriftiest_arrays
from solvers.positions.descent import Candidate, Race, descend, distinct, mirrored
from solvers.positions.radar import Screen, radar_arrays, relocated
from solvers.problem import Array, Instance
from solvers.problem.arrays import project_positions
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock, TimeUp
from solvers.problem.feasibility import least_ci_power, least_power
from solvers.problem.islr import constraint_position_gradient, islr, islr_position_gradient
from solvers.problem.radar_beam import optimal_beam
from solvers.problem.scaled import Scaled

_SAMPLED_CLASSES = 128  # for exploring; with many antennas fewer, down to _FEWEST_CLASSES
_FEWEST_CLASSES, _SAMPLED_ENTRIES = 32, 768  # classes times antennas
_EXPLORING_SHARE, _RADAR_SHARE = 0.7, 0.3  # of the time limit
_STRETCHES = 0.97, 1.03  # of radar's best array, beside which the users make further basins
_RADAR_STARTS = 10  # each with its mirror image
_SCOUTED, _SCOUTS_KEPT = 40, 8  # arrays solved in one round, and descended from
_SLID_ARRAYS, _SLIDES = 3, 24  # where no antenna is pinned
_ROUNDS = 3  # of moving one antenna of the leaders elsewhere
_LEADERS, _CHILDREN, _SCREENED = 3, 600, 150  # in such a round: parents, children each, the best
_JITTER = 0.02  # wavelengths
_FINALISTS, _FINAL_ROUNDS = 3, 4
# Wavelengths within which two arrays count as one.
_SAME_LEADER, _SAME_FINALIST, _SYMMETRIC = 0.2, 0.1, 0.05
# The rest are in ln ISLR.
_CONTENDER = 0.06  # about 0.25 dB: what sampling and coarse descent can misjudge
_COARSE, _FINE = 1e-4, 1e-6
_WORTH_A_ROUND = 1e-2
_LAG, _PATIENCE = 0.1, 5  # see Race
_WARM_BARRIER = 3e-3  # the most that a polish backs off from its constraints after a move
_MOST_STEPS = 30  # of a descent, and of each polish in it


class ArrayWithoutWaveform(TimeUp):
    """Time ran out after the search had chosen `positions`."""

    def __init__(self, positions: Array) -> None:
        self.positions = positions


def best_joint_design(instance: Instance, rng: np.random.Generator, clock: Clock) -> Waveform:
    """The best array and waveform found. Its ISLR is infinite if nothing feasible was found."""
    return best_finalist(instance, explored_arrays(instance, rng, clock), rng, clock)


def explored_arrays(instance: Instance, rng: np.random.Generator, clock: Clock) -> list[Candidate]:
    """Coarse local optima of ln ISLR. If none is feasible, one array with an infinite value.

    Exploration uses a sample of the classes, so its cost does not grow with the frame.
    """
    exploring = Clock(_EXPLORING_SHARE * clock.remaining)
    radar = radar_arrays(instance, rng, Clock(_RADAR_SHARE * clock.remaining))
    classes = merged_classes(instance)
    full = Scaled(instance, radar[0].positions, classes)
    count = int(np.clip(_SAMPLED_ENTRIES // instance.n_tx, _FEWEST_CLASSES, _SAMPLED_CLASSES))
    explorer = _Explorer(Scaled(instance, full.positions, classes.sample(count, rng)), exploring)
    first, best_radar = instance.rail[0], radar[0].positions
    explorer.descend_from(
        project_positions(instance, first + stretch * (best_radar - first))
        for stretch in _STRETCHES
    )
    explorer.descend_from(_with_mirrors(radar[:_RADAR_STARTS]))
    explorer.scout(_with_mirrors(radar[_RADAR_STARTS : _RADAR_STARTS + _SCOUTED // 2]))
    if not explorer.found:
        thrifty = thriftiest_arrays(instance, rng, exploring)
        full = full.at(thrifty[0].positions)
        explorer.descend_from(candidate.positions for candidate in thrifty)
    if not instance.is_pinned:
        explorer.scout(_slid(instance, distinct(explorer.found, _SAME_LEADER, _SLID_ARRAYS)))
    screen = Screen(instance)
    for _ in range(_ROUNDS):
        leaders = distinct(explorer.found, _SAME_LEADER, _LEADERS)
        if not leaders or exploring.expired:
            break
        parents = np.repeat([leader.positions for leader in leaders], _CHILDREN, axis=0)
        children = relocated(instance, parents, rng)
        screened = screen.best(children, _SCREENED, exploring, mirror_pairs=False)
        explorer.scout(_neighbours(explorer.model, screened, explorer.best))
        if explorer.best > leaders[0].value - _WORTH_A_ROUND:
            break
    return explorer.found or [Candidate(np.inf, full.positions)]


def best_finalist(
    instance: Instance, found: list[Candidate], rng: np.random.Generator, clock: Clock
) -> Waveform:
    """Finish the best of the explored arrays on the whole frame."""
    finalists = distinct(found, _SAME_FINALIST, _FINALISTS)
    starts = [c.positions for c in finalists if c.value <= finalists[0].value + _CONTENDER]
    full = Scaled(instance, starts[0], merged_classes(instance))
    try:
        designs = [finish(full.at(start), clock) for start in clock.while_running(starts)]
    except TimeUp:
        raise ArrayWithoutWaveform(starts[0]) from None
    best = min(designs, key=lambda design: design.islr)
    # Arrays that end alike can leave a few elements in different basins, so come once from nearby.
    if np.isfinite(best.islr) and not clock.expired:
        nearby = best.model.positions + rng.normal(0, _JITTER, instance.n_tx)
        again = finish(full.at(project_positions(instance, nearby)), clock)
        best = min(best, again, key=lambda design: design.islr)
    return best


class _Explorer:
    """Collects coarse local optima of ln ISLR."""

    def __init__(self, model: Scaled, clock: Clock) -> None:
        self.model, self._clock = model, clock
        self._race = Race(_LAG, _PATIENCE)
        self.found = self._race.finished

    @property
    def best(self) -> float:
        return self._race.best

    def descend_from(self, arrays: Iterable[Array]) -> None:
        for positions in self._clock.while_running(arrays):
            self._descend(self._waveform_at(positions))

    def scout(self, arrays: Iterable[Array]) -> None:
        """Solve at each array, and descend from only the most promising."""
        scouts = [self._waveform_at(positions) for positions in self._clock.while_running(arrays)]
        ranked = sorted(filter(None, scouts), key=lambda waveform: waveform.islr)
        for waveform in self._clock.while_running(ranked[:_SCOUTS_KEPT]):
            self._descend(waveform)

    def _waveform_at(self, positions: Array) -> Waveform | None:
        model = self.model.at(positions)
        radar = optimal_beam(model)
        if np.log(radar.islr) > self.best or _needs_too_much(model):
            return None
        sweeper = Sweeper(model)
        return first_waveform(model, sweeper, radar.beam, radar.multiplier, self._clock, _COARSE)

    def _descend(self, waveform: Waveform | None) -> None:
        if waveform is not None and np.isfinite(waveform.islr):
            moved = _move_antennas(waveform, _COARSE, self._clock, self._race)
            self.found.append(Candidate(np.log(moved.islr), moved.model.positions))


def _needs_too_much(model: Scaled) -> bool:
    """Illumination is costly to take into account, and seldom matters with power to spare."""
    for_ci = least_ci_power(model).bound
    return for_ci > 1 or (
        np.sqrt(for_ci) + np.sqrt(model.floor) > 1 and least_power(model).bound > 1
    )


def _neighbours(model: Scaled, screened: list[Candidate], incumbent: float) -> list[Array]:
    """Of arrays that radar alone does not rule out, the best for radar and for the users."""
    hopeful = [c for c in screened if c.value < incumbent]
    cheapest = sorted(
        hopeful[_SCOUTED // 2 :], key=lambda c: least_ci_power(model.at(c.positions)).bound
    )
    return [c.positions for c in hopeful[: _SCOUTED // 2] + cheapest[: _SCOUTED // 2]]


def finish(model: Scaled, clock: Clock) -> Waveform:
    """Alternate moving the antennas with global sweeps, on the whole frame."""
    best = best_waveform(model, clock)
    for _ in range(_FINAL_ROUNDS):
        if clock.expired or not np.isfinite(best.islr):
            break
        moved = _move_antennas(best, _FINE, clock, Race(_LAG, _PATIENCE))
        best = improve(moved, clock)
        if best is moved:
            break
    return best


def _move_antennas(start: Waveform, accuracy: float, clock: Clock, race: Race) -> Waveform:
    """Descend on the polished ISLR, whose gradient in the positions is the Lagrangian's."""
    best = start

    def objective(positions: Array) -> tuple[float, Array]:
        nonlocal best
        trial = best
        if distance := np.abs(positions - best.model.positions).max():
            model, point = best.model.at(positions), best.point
            if clock.expired or least_ci_power(model).bound > 1:
                return np.inf, np.zeros(positions.size)
            # Carrying diag(â)ᴴx along keeps the beam on target (Proposition 1).
            carried = point.x * (model.beam / best.model.beam)
            warm = Iterate(carried, point.row_multipliers, point.price, point.light)
            barrier = np.clip(distance**2, accuracy, _WARM_BARRIER)
            trial = Waveform(
                model,
                polish(
                    model, warm, clock, barrier=barrier, accuracy=accuracy, max_steps=_MOST_STEPS
                ),
            )
            best = min(best, trial, key=lambda waveform: waveform.islr)
        return float(np.log(trial.islr)), _log_gradient(trial)

    instance, positions = start.model.instance, start.model.positions
    descend(instance, objective, positions, _MOST_STEPS, 3 * accuracy, race.is_pointless)
    return best


def _log_gradient(waveform: Waveform) -> Array:
    model, point = waveform.model, waveform.point
    here = islr(model, point.x)
    weighted = model.weight[:, None] * point.row_multipliers
    constraints = constraint_position_gradient(model, point.x, weighted, point.light)
    return (islr_position_gradient(model, point.x, here) - constraints / here.mainlobe) / here.value


def _slid(instance: Instance, candidates: list[Candidate]) -> list[Array]:
    """Each array at other places along the rail, where only the users see a difference."""
    start, end = instance.rail
    return [
        positions + shift
        for positions in _with_mirrors(candidates)
        for shift in np.linspace(start - positions[0], end - positions[-1], _SLIDES)
    ]


def _with_mirrors(candidates: list[Candidate]) -> list[Array]:
    arrays = []
    for _, positions in candidates:
        symmetric = np.abs(mirrored(positions) - positions).max() < _SYMMETRIC
        arrays += [positions] if symmetric else [positions, mirrored(positions)]
    return arrays
