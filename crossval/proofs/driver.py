"""The one way through a proof: its kind, its loading, its deadline, Ctrl-C, and its `Bound`."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from pkgutil import resolve_name

from threadpoolctl import threadpool_limits

from crossval.files.certificate import save_certificate
from crossval.files.proof_file import Saver
from crossval.files.proof_kinds import kind_for
from crossval.proofs.result import BestDesign, Bound, Ending, is_short_under_limits
from crossval.proofs.settings import ProofSettings, Target
from crossval.referee.verdict import checked_bound, whose_gap
from crossval.running.proof_pool import Pool, proof_pool
from solvers.certificate.kinds import AnyCertificate
from solvers.certificate.record import Stall
from solvers.certificate.support import require_support
from solvers.problem import Array, InputError, Solution, Task, decibels
from solvers.problem.arrays import refuse_moving
from solvers.problem.clock import Clock, TimeUp

_GRACE_SHARE, _GRACE_S = 1.03, 0.05  # so that stages which watch the time limit end by themselves
# Reading kernels from the cache counts against the limit. Compiling them, on a first run, does not.
_LONGEST_LOAD_S, _LOAD_SHARE = 2.0, 0.4


def prove(task: Task, target_db: Target, settings: ProofSettings) -> Bound:
    """Raise the bound to `target_db(best known ISLR)`. `task.start` is a design to beat."""
    if settings.any_positions:
        refuse_moving(task.instance, "no bound holds over all positions")
    require_support(task.instance, any_positions=settings.any_positions)
    prover = resolve_name(kind_for(task.instance, settings.scope).prover)
    proof: Bound = prover(task, target_db, settings)
    if proof._certificate is None:
        return proof
    if settings.out:
        save_certificate(settings.out, proof._certificate)
    proof = replace(proof, bound_ignores=proof._certificate.bound_ignores)
    warning = whose_gap(proof.bound_ignores) if is_short_under_limits(proof) else ""
    return replace(proof, message=f"{proof.message} {warning}".strip())


class Proof(ABC):
    """A proof in the making. A kind says what to load, how to work, and what it has so far."""

    load_ahead: str | None = None  # a module that the workers import while the search runs
    is_resumed = False

    def __init__(self, task: Task, target_db: Target, settings: ProofSettings) -> None:
        self.task, self.target_db, self.settings = task, target_db, settings
        self.clock, self.saver = Clock(), Saver(settings.out)
        self.best = BestDesign(task.instance, task.problem)
        self.best.offer(task.start)

    @classmethod
    def prove(cls, task: Task, target_db: Target, settings: ProofSettings) -> Bound:
        proof, loading = cls(task, target_db, settings), Clock()
        try:
            settings.progress("Loading the solvers (the first run compiles them)")
            proof.load()
            spent = min(loading.elapsed, _LONGEST_LOAD_S, _LOAD_SHARE * task.time_limit_s)
            seconds = task.time_limit_s - spent
            with (
                threadpool_limits(1),  # BLAS would only fight the proof's own threads
                proof_pool(settings.jobs, settings.scheduler, load_ahead=proof.load_ahead) as pool,
                Clock(_GRACE_SHARE * seconds + _GRACE_S).enforced(),
            ):
                proof.clock = Clock(seconds)
                return proof.run(pool)
        except TimeUp as stop:
            return proof.out_of_time(getattr(stop, "positions", None))
        except KeyboardInterrupt:
            if proof.certificate() is None:
                raise
            return proof.result(Ending.INTERRUPTED, "Interrupted; this is the bound proven so far.")

    @abstractmethod
    def load(self) -> None: ...

    @abstractmethod
    def run(self, pool: Pool) -> Bound: ...

    @abstractmethod
    def certificate(self) -> AnyCertificate | None:
        """What is proven so far."""

    @property
    def positions(self) -> Array:
        return self.best.positions

    def result(self, status: Ending, message: str = "", stall: Stall | None = None) -> Bound:
        certificate, best_db, out = self.certificate(), self.best.islr_db, self.settings.out
        if certificate is None or status is Ending.INFEASIBLE:
            certificate, lower_db = None, math.nan
        else:
            lower_db = decibels(certificate.ratio(self.task.problem))
        if self.is_resumed and lower_db > best_db:
            raise InputError(f"{out} states a bound that a feasible design refutes")
        if self.is_resumed:
            message += f" Resumed from {out}, without checking its proof again."
        return Bound(
            positions=self.positions,
            lower_bound_db=checked_bound(lower_db, best_db),
            islr_db=best_db,
            status=status,
            message=message.strip(),
            seconds=self.clock.elapsed,
            design=self.best.design,
            _certificate=certificate,
            stall=stall,
            scope=self.settings.scope,
        )

    def infeasible(self, solution: Solution) -> Bound:
        ending = self.result(Ending.INFEASIBLE, solution.message)
        return replace(ending, required_budget_w=solution.required_budget_w)

    def out_of_time(self, searched: Array | None = None) -> Bound:
        """`searched` is the array that a search had chosen when it was cut short."""
        advice = "With --out, a second run would resume."
        advice = "Run again to resume." if self.settings.out else advice
        return self.result(Ending.TIME_LIMIT, f"Stopped by the time limit. {advice}")
