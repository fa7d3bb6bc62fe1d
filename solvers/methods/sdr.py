"""The radar-only problem as a semidefinite program in W = wwᴴ, with beam recovery."""

import cvxpy as cp
import numpy as np

from solvers.methods.conic import failure, solve_conic
from solvers.methods.options import SdrOptions
from solvers.problem import Array, Solution, Status, Task
from solvers.problem.clock import Clock
from solvers.problem.feasibility import restore
from solvers.problem.islr import islr
from solvers.problem.limits import antenna_shares
from solvers.problem.radar_beam import illumination_form, radar_model
from solvers.problem.scaled import Scaled, real_form
from solvers.problem.units import decibels


def solve(task: Task, options: SdrOptions, clock: Clock) -> Solution:
    assert task.positions is not None
    with clock.setting_up():
        model = radar_model(task.instance, task.positions)
        # Real and imaginary parts are stacked, because CVXPY drops small real parts of constants.
        lifted = cp.Variable((2 * task.instance.n_tx,) * 2, PSD=True)

        def form(matrix: Array) -> cp.Expression:
            return cp.sum(cp.multiply(real_form(matrix), lifted))

        constraints = [
            form(model.mainlobe_gram) == 1,
            form(illumination_form(model, model.floor)) >= 0,
        ]
        shares = antenna_shares(task.instance)
        for share, own in zip(
            [] if shares is None else shares, np.eye(task.instance.n_tx), strict=False
        ):
            # Scaled down to this antenna's limit, the beam must still be bright enough.
            constraints.append(
                share * form(illumination_form(model, 0.0)) >= model.floor * form(np.diag(own))
            )
        problem = cp.Problem(cp.Minimize(form(model.sidelobe_gram)), constraints)
    status = solve_conic(problem, options.backend, 1e-9, clock)
    if status is Status.FAILED:
        return failure(problem, options.backend)
    beam = _recover_beam(np.asarray(lifted.value), model)
    if shares is not None:
        beam = beam / np.sqrt(max((np.abs(beam) ** 2 / shares).max(), np.vdot(beam, beam).real))
    x = restore(model, np.array([beam]))
    if x is None:
        return Solution(Status.NO_FEASIBLE_DESIGN)
    claimed_db = decibels(np.asarray(problem.value).item())
    return Solution(status, model.to_design(x), claimed_islr_db=claimed_db)


def _recover_beam(lifted: Array, model: Scaled) -> Array:
    """W·â, the compression of Theorem 2.

    It lies in the range of W, where every vector attains the optimal Lagrangian, and is at least
    as bright as W. If that is too bright for complementary slackness, it is turned back toward
    the rest of the range until illumination binds.
    """
    values, vectors = np.linalg.eigh(lifted)
    kept = values > 1e-6 * values[-1]
    factors = np.ascontiguousarray((vectors[:, kept] * np.sqrt(values[kept])).T).view(complex)
    bright = (factors.conj() @ model.beam) @ factors
    bright /= np.vdot(model.beam, bright)
    dark = factors - np.outer(factors @ model.beam.conj(), bright)
    spare = dark[np.linalg.norm(dark, axis=1).argmax()]
    beams = [bright]
    if model.floor > 0 and np.linalg.norm(spare) > 1e-3 * np.sqrt(values[-1]):
        quadratic = [np.vdot(spare, spare), 2 * np.vdot(bright, spare), np.vdot(bright, bright)]
        roots = np.roots(np.real(quadratic) - [0, 0, 1 / model.floor])
        beams += [bright + root.real * spare for root in roots]
    return min(beams, key=lambda beam: islr(model, np.array([beam])).value)
