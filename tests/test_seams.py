"""A new field, feature or constraint changes nothing for those who do not use it."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from cases import solved, tiny

import crossval
from crossval.referee import assessment, constraints
from crossval.referee.gradients import ElementGradients, FrameGradients, SampleGradients, by_element
from solvers.certificate import support
from solvers.methods.registry import BUILT_IN
from solvers.problem import Design, Feature, Instance, Problem


@dataclass(frozen=True, eq=False)
class _Later(Instance):
    limit_w: tuple[float, ...] | None = None


def test_a_new_field_counts_in_the_fingerprint_only_where_it_is_set():
    known = {field.name: getattr(tiny(), field.name) for field in fields(Instance)}
    prints = [_Later(**known, limit_w=value).fingerprint for value in (None, (1, 2), (1, 3))]
    assert prints[0] == tiny().fingerprint and len(set(prints)) == 3


def test_a_solver_and_a_proof_decline_a_feature_that_they_do_not_declare(monkeypatch):
    instance = tiny(array={"rail_start_wavelengths": -5})
    assert (tiny().features, instance.features) == (set(), {Feature.FREE_RAIL})
    monkeypatch.setitem(BUILT_IN, "zf", replace(BUILT_IN["zf"], supports=frozenset()))
    row = solved(instance, "zf", "dense").row
    assert row["status"] == "skipped" and "array.rail_start_wavelengths" in row["message"]
    assert solved(tiny(), "zf", "dense").row["status"] == "solved"
    monkeypatch.setattr(support, "AT_FIXED_POSITIONS", frozenset())
    with pytest.raises(crossval.InputError, match=r"does not support array\.rail_start"):
        crossval.bound(instance, "dense")


def test_every_constraint_has_its_field():
    named = {f"{constraint.name}_violation" for constraint in constraints.CONSTRAINTS}
    scored = {f.name for f in fields(assessment.Assessment) if f.name.endswith("_violation")}
    assert named == scored - {"max_violation"}


_LIMITS = {"antenna_w": 0.3, "papr_db": 3, "constant_modulus": True}
_SMOOTH = [c for c in constraints.CONSTRAINTS if c.name != "position_step"]


@pytest.mark.parametrize("constraint", _SMOOTH, ids=lambda c: c.name)
def test_each_constraints_gradients_are_those_of_its_slack(constraint):
    instance, rng = (
        tiny(array={"rail_start_wavelengths": 0}, limits=_LIMITS),
        np.random.default_rng(0),
    )
    x, dx = rng.normal(size=(2, *instance.shape, 2)) @ [1, 1j]
    positions, move = np.array([1.0, 3, 6, 9]), rng.normal(size=4)
    here, ahead, behind = (
        constraint.gradients(instance, Design(x + h * dx, positions + h * move), Problem.ISAC)
        for h in (0, 1e-6, -1e-6)
    )
    x, dx = (by_element(values) / np.sqrt(instance.max_power_w) for values in (x, dx))
    if isinstance(here, ElementGradients):
        change = (
            here.by_waveform.conj() * dx[:, None] + here.row_slopes.conj() * (x * move)[:, None]
        )
        change = change.real.sum(axis=2)
    elif isinstance(here, SampleGradients):
        change, weights = here.products(dx), rng.normal(size=here.slacks.size)
        assert np.vdot(here.combined(weights), dx).real == pytest.approx(weights @ change)
    else:
        change = here.by_position @ move
    if isinstance(here, FrameGradients):
        change += (here.by_waveform.conj() * dx).real.sum(axis=(1, 2))
    assert (ahead.slacks - behind.slacks) / 2e-6 == pytest.approx(change, rel=1e-5, abs=1e-6)
