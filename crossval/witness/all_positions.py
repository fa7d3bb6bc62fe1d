"""The witness of a certificate over all positions.

A certificate holds only a level and a tree. So the proof is made again, file by file. Each file
takes some open boxes, does a bounded amount of work on them, and defers what is left.
"""

import math
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crossval.checker import radar as checker_radar
from crossval.checker.balls import Ball
from crossval.checker.functions import from_decibels
from crossval.checker.problem import ScaledProblem
from crossval.checker.radar import RadarTest
from crossval.checker.witness import NotProven
from crossval.running.proof_pool import LocalPool
from crossval.witness.radar_boxes import (
    RadarTree,
    radar_arrays,
    recorded_search,
    with_checkers_lines,
)
from crossval.witness.splits import Arrays, GaveUp, claimed_db, in_memory, packed, write_part
from solvers.certificate.rail.aperture import aperture_bound
from solvers.certificate.rail.batches import root_box, series_model
from solvers.certificate.rail.radar import search
from solvers.certificate.rail.record import RailCertificate
from solvers.certificate.rail.size import is_within_limits
from solvers.certificate.rail.space import Space, all_gaps, all_positions, space_of, tapers_of
from solvers.certificate.rail.tree import BoxOutcome, Subtree
from solvers.certificate.record import LEAF
from solvers.certificate.support import OVER_ALL_POSITIONS
from solvers.problem import Array, Instance, Problem

# Work is counted in radar boxes, or in ISAC cuts.
_WORK_PER_FILE = {Problem.RADAR: 200_000, Problem.ISAC: 400}
_LONG_WORK = {Problem.RADAR: 30_000, Problem.ISAC: 1000}  # worth seconds to tabulate lines
_PATIENCE = 10  # times the work that the certificate states, before we give up
_SPARE_WORK = {Problem.RADAR: 2e6, Problem.ISAC: 1e4}
_MOST_BLOCKED = {Problem.RADAR: 0, Problem.ISAC: 12}  # files that met a box which seemed false
_FILES_PER_WORKER = 6  # in one wave
_CAREFUL_WORK = 5000  # cuts; a smaller proof can afford to have every cut checked twice
_RADAR_NODES = 2**18  # room for the tree of one file's work
_MOST_ROOTS = 2000  # of one file


class _Job(NamedTuple):
    instance: Instance
    problem: Problem
    ratio: float
    test: RadarTest
    space: Space
    boxes: Array
    is_careful: bool

    @property
    def python_seconds(self) -> float:
        return math.inf

    def prove(self) -> tuple[bytes, "_Done"]:
        """One file's content. Only the parent writes, so nothing is written after it stops."""
        try:
            with np.errstate(all="ignore"):
                arrays, done = (_radar if self.problem is Problem.RADAR else _isac)(self)
        except GaveUp:
            return b"", _Done(self.boxes, work=math.inf, is_blocked=True)
        return packed(arrays | {"roots": len(self.boxes)}), done


class _Done(NamedTuple):
    open_boxes: Array
    work: float
    is_blocked: bool


def expand_all_positions(
    certificate: RailCertificate,
    checked: ScaledProblem,
    folder: Path,
    jobs: int,
    progress: Callable[[str], None],
) -> None:
    """Write the witness into `folder`."""
    ratio = float(from_decibels(claimed_db(certificate)).upper)
    if certificate.ratio(certificate.problem) == certificate.aperture:
        write_part(folder / "head.npz", _aperture_head(certificate.instance, ratio))
        return
    instance = certificate.instance.without_limits
    needs_users = min(certificate.isac.ratio, ratio) > certificate.radar.ratio
    problem = Problem.ISAC if needs_users else Problem.RADAR
    tree = certificate.isac if needs_users else certificate.radar
    is_supported = not needs_users or instance.features <= OVER_ALL_POSITIONS
    if not (is_within_limits(instance) and is_supported):
        raise NotProven("no proof over all positions exists for such an instance")
    head = {"method": str(problem), "tapers": tapers_of(instance)}
    write_part(folder / "head.npz", head)
    test = RadarTest(checked, ratio, in_memory(head))
    space = space_of(instance)
    if tree.work > _LONG_WORK[problem]:
        space = with_checkers_lines(space, test)
    boxes = (root_box(instance, problem) if needs_users else checker_radar.all_gaps(checked))[None]
    job = _Job(instance, problem, ratio, test, space, boxes, is_careful=tree.work < _CAREFUL_WORK)
    files, work, blocked = 0, 0.0, 0
    most_work = _PATIENCE * tree.work + _SPARE_WORK[problem]
    with closing(LocalPool(jobs)) as pool:
        while len(boxes):
            count = min(len(boxes), max(_FILES_PER_WORKER * jobs, len(boxes) // _MOST_ROOTS))
            wave, left = [job._replace(boxes=some) for some in np.array_split(boxes, count)], []
            for content, done in pool.each(wave):
                (folder / f"boxes-{files}.npz").write_bytes(content)
                files, work, blocked = files + 1, work + done.work, blocked + done.is_blocked
                left.append(done.open_boxes)
                is_hopeless = work > most_work or blocked > _MOST_BLOCKED[problem]
                if is_hopeless and len(done.open_boxes):
                    raise GaveUp("some boxes of positions")
                progress(
                    f"Expanding: {work:,.0f} tests made; the proof made about {tree.work:,.0f}"
                )
            boxes = np.concatenate(left)


def _aperture_head(instance: Instance, ratio: float) -> Arrays:
    if not (proof := aperture_bound(instance)).ratio > 0:
        raise NotProven("no bound follows from the length of this rail")
    return {
        "method": "aperture",
        "interpolator": ratio**0.5 * proof.interpolator,
        "target_weight": ratio * proof.target_weight,
        "share": ratio * np.linalg.norm(proof.interpolator, 2) ** 2 * (1 + 1e-6) + 1e-9,
    }


def _radar(job: _Job) -> tuple[Arrays, _Done]:
    instance, trees, work, is_blocked = job.instance, [], 0, False
    scratch = search.new_work(instance.n_tx, _RADAR_NODES)
    limits = all_positions(instance, anywhere=True)
    for root in np.clip(job.boxes, *all_gaps(instance)):
        left = (_WORK_PER_FILE[job.problem] >> max(instance.n_tx - 8, 0)) - work
        if is_blocked or left <= 0:
            trees.append(RadarTree.untouched(root))
            continue
        goal = search.Goal(job.ratio, job.ratio, job.ratio, left, mirror=True)
        outcome, tree, tested = recorded_search(job.space, root, limits, goal, scratch)
        work, is_blocked = work + tested, outcome is BoxOutcome.BLOCKED
        trees.append(tree)
    arrays, boxes, is_open = radar_arrays(job.test, trees, job.boxes, None)
    return arrays | {"deferred": is_open}, _Done(boxes[is_open], work, is_blocked)


def _isac(job: _Job) -> tuple[Arrays, _Done]:
    from crossval.witness.regions import RecordingSearch

    energy_ratio = float((1 + Ball(job.ratio)).upper)
    proof = RecordingSearch(
        series_model(job.instance),
        job.space,
        job.ratio,
        job.test,
        energy_ratio,
        is_careful=job.is_careful,
    )
    untouched = Subtree(BoxOutcome.UNFINISHED, np.full(1, LEAF, np.int8), np.zeros(1))

    def is_spent() -> bool:
        return proof.work >= _WORK_PER_FILE[job.problem]

    subtrees = [untouched if is_spent() else proof.cover(box, is_spent) for box in job.boxes]
    arrays, open_boxes = proof.arrays(job.boxes, subtrees)
    is_blocked = any(tree.outcome is BoxOutcome.BLOCKED for tree in subtrees)
    return arrays, _Done(open_boxes, proof.work, is_blocked)
