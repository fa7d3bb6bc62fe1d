"""The paper's ZF-OFDM benchmark: a pseudo-inverse on each subcarrier, scaled to full power."""

import numpy as np
from scipy.optimize import approx_fprime

from solvers.methods.options import Options
from solvers.positions.descent import Candidate, descend, distinct
from solvers.positions.radar import radar_arrays
from solvers.problem import Array, Instance, Solution, Status, Task
from solvers.problem.answers import answer
from solvers.problem.arrays import packed_array, random_arrays
from solvers.problem.classes import merged_classes
from solvers.problem.clock import Clock
from solvers.problem.islr import islr
from solvers.problem.scaled import Scaled

_SINGULAR = 1e-7  # least over greatest singular value; its square is near rounding
_SCREENED, _REFINED = 1500, 16


def solve(task: Task, options: Options, clock: Clock) -> Solution:
    instance = task.instance
    message = "ZF does not enforce the CI or illumination constraints."
    model = Scaled(instance, packed_array(instance), merged_classes(instance))
    if task.positions is None:
        model = model.at(_best_array(model, np.random.default_rng(task.seed), clock))
        message += " Its positions were searched for its own ISLR."
    else:
        model = model.at(task.positions)
    x = zero_forcing(model)
    if x is None:
        return Solution(Status.RANK_DEFICIENT, message=_why_singular(instance))
    return answer(model, x, Status.TIME_LIMIT if clock.expired else Status.SOLVED, message=message)


def zero_forcing(model: Scaled) -> Array | None:
    """The scaled waveform Hᴴ(HHᴴ)⁻¹s, or None if some subcarrier's H lacks full row rank."""
    instance, classes = model.instance, model.classes
    if instance.n_users > instance.n_tx:
        return None
    # Rank must not depend on the users' path losses, so their channels are normalised first.
    norms = np.maximum(np.linalg.norm(model.channel, axis=2), 1e-300)
    directions = model.channel / norms[..., None]
    values, vectors = np.linalg.eigh(directions.conj() @ directions.swapaxes(1, 2))
    if (values[:, 0] <= _SINGULAR**2 * values[:, -1]).any():
        return None
    inverse = (vectors / values[:, None]) @ vectors.conj().swapaxes(1, 2) / norms[:, None]
    precoders = directions.swapaxes(1, 2) @ inverse
    symbols = np.exp(2j * np.pi / instance.psk_order * classes.symbols)
    x = np.ascontiguousarray(np.einsum("cik,ck->ci", precoders[classes.subcarrier], symbols))
    return x / np.sqrt(model.power(x))


def _best_array(model: Scaled, rng: np.random.Generator, clock: Clock) -> Array:
    def value(positions: Array) -> float:
        moved = model.at(positions)
        x = zero_forcing(moved)
        return np.inf if x is None else float(np.log(islr(moved, x).value))

    def objective(positions: Array) -> tuple[float, Array]:
        here = value(positions)
        return here, approx_fprime(positions, value, 1e-7) if np.isfinite(here) else 0 * positions

    instance = model.instance
    arrays = [c.positions for c in radar_arrays(instance, rng, Clock(clock.remaining / 3))]
    arrays += list(random_arrays(instance, _SCREENED, rng))
    screened = [Candidate(value(positions), positions) for positions in clock.while_running(arrays)]
    starts = clock.while_running(distinct(screened, 0.4, _REFINED))
    refined = [descend(instance, objective, start.positions, 40, 1e-7) for start in starts]
    return min(refined, key=lambda candidate: candidate.value).positions


def _why_singular(instance: Instance) -> str:
    if instance.n_users > instance.n_tx:
        return f"ZF cannot separate {instance.n_users} users with {instance.n_tx} antennas."
    return "The users' channels are linearly dependent on some subcarrier, so ZF has no inverse."
