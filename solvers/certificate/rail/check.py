"""Re-checking a certificate over all positions. It gives the boxes; each is proven again."""

import math
from collections.abc import Callable

import numpy as np

from solvers.certificate.rail.aperture import aperture_bound
from solvers.certificate.rail.batches import Levels, ProofPool
from solvers.certificate.rail.record import RailCertificate, Tree
from solvers.certificate.rail.rounds import advance
from solvers.certificate.rail.size import is_within_limits
from solvers.certificate.record import CertificateError
from solvers.certificate.support import OVER_ALL_POSITIONS
from solvers.problem import Array, Instance, Problem
from solvers.problem.clock import Clock

_MOST_LEVELS = 2  # of a radar-only proof: the bound, and the level that clears a box
# A check may take this many times the work that the file states, and this much more.
_PATIENCE = 5
_SPARE_WORK = {Problem.RADAR: 2e6, Problem.ISAC: 5e3}


def check_rail(
    certificate: RailCertificate, pool: ProofPool, progress: Callable[[str], None]
) -> None:
    """Raise CertificateError unless the bound for the certificate's own problem is proven."""
    instance, ratio = certificate.instance.without_limits, certificate.ratio(certificate.problem)
    if not ratio > 0:
        return
    if ratio == certificate.aperture:
        if not aperture_bound(instance).ratio >= ratio:
            raise CertificateError("the stated bound does not follow from the rail's length")
        return
    if not is_within_limits(instance) or not instance.features <= OVER_ALL_POSITIONS:
        raise CertificateError("no proof over all positions exists for such an instance")
    certificate.check_shape()
    if ratio > certificate.radar.ratio:
        tree = certificate.isac
        _prove(instance, Problem.ISAC, tree, tree.levels > 0, ratio, pool, progress)
        return
    tree = certificate.radar
    levels = np.unique(tree.levels)[:_MOST_LEVELS].tolist()
    for level, above in zip(levels, [*levels[1:], math.inf], strict=True):
        chosen = (tree.levels >= level) & (tree.levels < above)
        _prove(instance, Problem.RADAR, tree, chosen, level, pool, progress)


def _prove(
    instance: Instance,
    problem: Problem,
    stored: Tree,
    chosen: Array,
    ratio: float,
    pool: ProofPool,
    progress: Callable[[str], None],
) -> None:
    """Prove `ratio` on the chosen leaves, splitting further any that will not pass whole."""
    allowed = _PATIENCE * stored.work + _SPARE_WORK[problem]
    trees = [Tree(stored.splits, np.where(chosen, 0.0, math.inf))]
    # A leaf may have owed its proof to choices learnt on larger boxes, so try from the root too.
    if chosen.all():
        trees.append(Tree())
    for tree in trees:
        clock, is_hopeless = Clock(), False
        while tree.ratio < ratio and not is_hopeless:
            done = advance(
                instance,
                problem,
                tree,
                Levels(enough=ratio, clear=ratio, blocking=ratio, stubborn=True),
                pool,
                clock,
            )
            tree, is_hopeless = done.tree, done.blocked or done.tree.work > allowed
            progress(f"{done.open_leaves:,} of {tree.levels.size:,} boxes are left to prove")
        if tree.ratio >= ratio:
            return
    raise CertificateError("the stated bound could not be proven on every box of positions")
