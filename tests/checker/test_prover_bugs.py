"""With a bug in the prover, `bound --check` accepts a false bound. The checker does not."""

from dataclasses import replace

import numpy as np
import pytest
from cases import solved, tiny

import crossval
from crossval.files.certificate import save_certificate
from crossval.witness import all_positions, fixed_positions
from solvers.certificate import reduction
from solvers.certificate.eigenvalue import eigenvalue_bound
from solvers.certificate.prover import Prover
from solvers.certificate.rail import batches, space
from solvers.certificate.rail.isac import series
from solvers.certificate.rail.record import RailCertificate, Tree
from solvers.certificate.record import Certificate
from solvers.problem import Instance, Problem, scaled
from solvers.problem.clock import Clock
from solvers.problem.radar_beam import radar_model

EXCESS_DB = 0.02  # of each false bound, above a feasible design


def _wrapped(patch, owner, name, change):
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda *given, **named: change(original(*given, **named)))


def mainlobe_without_its_edges(patch):
    inside = property(
        lambda self: abs(self.angles_deg - self.target_deg) < self.mainlobe_halfwidth_deg
    )
    patch.setattr(Instance, "in_mainlobe", inside)


def receive_pattern_too_wide(patch):
    _wrapped(patch, scaled, "_receive_weights", lambda weights: weights**0.8)


def noise_counted_twice(patch):
    _wrapped(patch, scaled, "_user_scales", lambda scales: scales / 1.2)


def part_of_the_power_unpaid(patch):
    limits = reduction.Reduction.limits
    patch.setattr(reduction.Reduction, "limits", lambda *a: limits(*a) + 0.2 * a[-1].T[0])


def root_box_too_small(patch):
    reach = reduction.Reduction.reach.fget
    patch.setattr(reduction.Reduction, "reach", property(lambda self: 0.05 * reach(self)))


def sidelobes_raised_by_a_taper(patch):
    _wrapped(patch, space, "angle_weights", lambda found: (found[0], 1.2 * found[1], found[2]))


def rail_cut_short(patch):
    for module in (batches, all_positions):
        _wrapped(patch, module, "all_gaps", lambda box: np.minimum(box, 0.9))


def channels_too_weak_in_the_cuts(patch):
    _wrapped(patch, series, "scaled_paths", lambda found: (found[0] / 1.5, found[1]))


def _eigenvalue(instance, design, _):
    return Certificate(
        instance,
        design.positions,
        *eigenvalue_bound(radar_model(instance, design.positions)),
        problem=Problem.RADAR,
    )


def _covering(instance, design, false_db):
    start = replace(_eigenvalue(instance, design, false_db), problem=Problem.ISAC)
    prover = Prover(start, design, false_db + 0.05, 1)
    prover._look_for_better_design = lambda *_: None  # which would notice the bug
    prover.climb(lambda _: false_db, Clock(60), lambda _: None)
    return prover.certificate


def _radar(instance, _, false_db):
    level = Tree(levels=np.array([10 ** (false_db / 10)]))
    return RailCertificate(instance, level, problem=Problem.RADAR)


def _isac(instance, _, false_db):
    return RailCertificate(instance, isac=Tree(levels=np.array([10 ** (false_db / 10)])))


@pytest.fixture(autouse=True)
def _forget_what_a_bug_computed():
    yield
    space.space_of(tiny())
    batches.series_model(tiny())


@pytest.mark.parametrize(
    ("bug", "proof"),
    [
        (mainlobe_without_its_edges, _eigenvalue),
        (receive_pattern_too_wide, _eigenvalue),
        (noise_counted_twice, _covering),
        (part_of_the_power_unpaid, _covering),
        (root_box_too_small, _covering),
        (sidelobes_raised_by_a_taper, _radar),
        (rail_cut_short, _radar),
        (channels_too_weak_in_the_cuts, _isac),
    ],
)
def test_the_checker_rejects_a_false_bound_that_the_provers_check_accepts(bug, proof, tmp_path):
    instance = tiny(3, array={"n_tx": 3, "aperture_wavelengths": 3}, comm={"qos_db": 8})
    problem = "radar" if proof in (_eigenvalue, _radar) else "isac"
    known = solved(
        instance, "decomposition", "movable" if proof in (_radar, _isac) else "sparse", problem
    )
    path, known_db = tmp_path / "false.json", known.row["islr_db"]
    space.space_of(tiny())
    with pytest.MonkeyPatch.context() as patch:
        bug(patch)
        save_certificate(path, proof(replace(instance), known.design, known_db + EXCESS_DB))
        check = crossval.check_certificate(path, jobs=1)
        _never_give_up(patch)
        audit = crossval.audit(path, jobs=1)
    assert known.row["feasible"]
    assert check.valid
    assert check.lower_bound_db > known_db + 1e-3
    assert not audit.valid
    assert "Lemma" in audit.message


def _never_give_up(patch):
    """Write the false steps into the witness, so that it is the checker that meets them."""
    _wrapped(patch, fixed_positions, "_cells", lambda found: (found[0], False))
    patch.setattr("crossval.witness.all_positions._CAREFUL_WORK", 0)
    patch.setattr("crossval.witness.regions._SURE_MARGIN", -1.0)
