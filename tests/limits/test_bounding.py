"""Bounds under the transmitter's limits, and the proof over a grid of positions."""

import itertools
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cases import solved, tiny

import crossval
from crossval.checker.command import prove
from crossval.checker.witness import NotProven
from crossval.files.certificate import load_certificate, save_certificate
from solvers.certificate.grid import record
from solvers.positions.grid import all_arrays, count_arrays

SHORT = {"n_tx": 3, "aperture_wavelengths": 5}
STEPS = {"position_step_wavelengths": 0.7}


def _proves(folder):
    try:
        return bool(prove(folder, lambda work, jobs: [work(job) for job in jobs]))
    except NotProven:
        return False


def _every_array(instance):
    """Listed without the product's code."""
    start, end = instance.rail
    sites = np.arange(start, end + 1e-9, instance.position_step_wavelengths)
    return [
        np.array(array)
        for array in itertools.combinations(sites, instance.n_tx)
        if np.diff(array).min() >= instance.min_spacing_wavelengths
        and (array[0] == start or not instance.is_pinned)
    ]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.sweep(3)
def test_no_bound_exceeds_a_design_within_the_limits(seed):
    rng = np.random.default_rng(seed)
    limits = [{"antenna_w": rng.uniform(0.1, 0.3, 4).tolist()}, {"constant_modulus": True}][
        seed % 2
    ]
    instance, problem = (
        tiny(seed, limits=limits, comm={"qos_db": 3}),
        ["isac", "isac", "radar"][seed % 3],
    )
    proof = crossval.bound(instance, "virtual", problem=problem, gap_db=0.02, time_limit_s=20)
    rivals = [solved(instance, name, "virtual", problem).row for name in ("decomposition", "ipopt")]
    assert proof.lower_bound_db <= min(row["islr_db"] for row in rivals if row["feasible"])
    assert proof.bound_ignores == ((), ("constant_modulus",))[seed % 2]


def test_the_weighted_budget_passes_the_unlimited_optimum_and_is_audited(tmp_path):
    instance, path = tiny(limits={"antenna_w": [0.3, 0.1, 0.1, 0.3]}), tmp_path / "proof.json"
    proof = crossval.bound(instance, "virtual", gap_db=0.1, out=path)
    assert proof.lower_bound_db > solved(tiny(), "decomposition", "virtual").row["islr_db"]
    assert crossval.check_certificate(path, instance).valid
    assert not crossval.check_certificate(path, tiny()).valid
    kept = crossval.audit(path, keep=tmp_path / "kept", jobs=1).folder
    keys = json.loads((kept / "instance.json").read_text())
    for limits in ({}, {"antenna_w": 0.3}, {"papr_db": 3}, keys["limits"] | {"ripple_db": 1}):
        (kept / "instance.json").write_text(json.dumps(keys | {"limits": limits}))
        assert not _proves(kept)


@pytest.mark.parametrize(
    ("seed", "sections", "problem"),
    [
        (0, {}, "isac"),
        (1, {"array": SHORT | {"rail_start_wavelengths": -1, "aperture_wavelengths": 3.6}}, "isac"),
        (2, {"comm": {"qos_db": 12}}, "isac"),  # several arrays are infeasible
        (3, {"power": {"illumination_w": 2.9}}, "radar"),
        (4, {"limits": STEPS | {"antenna_w": [0.4, 0.2, 0.4]}}, "isac"),
    ],
)
@pytest.mark.sweep(2)
@pytest.mark.long
def test_the_grid_proof_agrees_with_solving_every_array(seed, sections, problem, tmp_path):
    instance, path = (
        tiny(seed, **{"array": SHORT, "limits": STEPS} | sections),
        tmp_path / "grid.json",
    )
    arrays = _every_array(instance)
    assert count_arrays(instance) == len(arrays) == sum(map(len, all_arrays(instance)))
    rows = [solved(instance, "decomposition", array, problem).row for array in arrays]
    best_db = min(row["islr_db"] for row in rows if row["feasible"])
    proof = crossval.bound(
        instance, "any", problem=problem, gap_db=0.1, out=path, jobs=1, time_limit_s=3000
    )
    assert (proof.status, proof.scope, proof.bound_ignores) == ("reached", "all positions", ())
    assert best_db - 0.11 < proof.lower_bound_db < best_db
    assert proof.islr_db == pytest.approx(best_db, abs=0.01)
    assert crossval.check_certificate(path, instance, "any", jobs=1).valid
    assert crossval.audit(path, jobs=1).valid


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    folder, instance = (
        tmp_path_factory.mktemp("grid"),
        tiny(array=SHORT, limits=STEPS, comm={"qos_db": 12}),
    )
    proof = crossval.bound(instance, "any", gap_db=0.2, out=folder / "grid.json", jobs=1)
    assert crossval.audit(folder / "grid.json", keep=folder / "kept", jobs=1).valid
    return instance, proof, folder


def _edit(name, change):
    def edit(kept):
        keys = json.loads((kept / name).read_text())
        change(keys)
        (kept / name).write_text(json.dumps(keys))

    return edit


@pytest.mark.parametrize(
    "spoil",
    [
        lambda kept: shutil.rmtree(next(kept.glob("witness/array-*"))),
        _edit(
            "claim.json", lambda claim: claim.update(lower_bound_db=claim["lower_bound_db"] + 0.21)
        ),
        _edit("claim.json", lambda claim: claim.update(problem="radar")),
        _edit("instance.json", lambda keys: keys["limits"].update(position_step_wavelengths=0.35)),
        _edit("instance.json", lambda keys: keys.pop("limits")),
        _edit("instance.json", lambda keys: keys["array"].update(aperture_wavelengths=7)),
        _edit("instance.json", lambda keys: keys["array"].update(rail_start_wavelengths=0)),
    ],
)
def test_the_checker_refuses_a_false_claim_on_a_grid(grid, spoil, tmp_path):
    spoil(kept := shutil.copytree(grid[2] / "kept", tmp_path / "kept"))
    assert not _proves(kept)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        (lambda keys: {"array": keys["array"] | {"min_spacing_wavelengths": -1}}, "negative"),
        (
            lambda keys: {"H": _channel_matrices(keys), "users": [{} for _ in keys["users"]]},
            "one array only",
        ),
    ],
)
def test_the_checker_refuses_a_grid_that_its_lemma_does_not_cover(grid, changes, reason, tmp_path):
    kept = shutil.copytree(grid[2] / "kept", tmp_path / "kept")
    keys = json.loads((kept / "instance.json").read_text())
    (kept / "instance.json").write_text(json.dumps(keys | changes(keys)))
    with pytest.raises(NotProven, match=reason):
        prove(kept, lambda work, jobs: [work(job) for job in jobs])


def _channel_matrices(keys):
    shape = len(keys["symbols"]), keys["array"]["n_tx"], keys["ofdm"]["n_subcarriers"], 2
    return np.ones(shape).tolist()


def test_a_grid_certificate_without_one_array_is_rejected(grid, tmp_path):
    stored = load_certificate(grid[2] / "grid.json")
    save_certificate(
        path := tmp_path / "grid.json",
        replace(stored, arrays=dict(list(stored.arrays.items())[1:])),
    )
    assert not crossval.check_certificate(path).valid and not crossval.audit(path).valid
    assert not crossval.check_certificate(grid[2] / "grid.json", problem="radar").valid


def test_the_grid_proof_is_anytime_and_resumes(grid, tmp_path):
    (instance, whole, _), path, gaps = grid, tmp_path / "grid.json", []

    def interrupt(text):
        gaps.extend([text] * text.startswith("Gap"))
        if len(gaps) == 2:
            raise KeyboardInterrupt

    first = crossval.bound(instance, "any", gap_db=0.2, out=path, jobs=1, progress=interrupt)
    assert first.status == "interrupted" and -np.inf < first.lower_bound_db < whole.lower_bound_db
    assert crossval.check_certificate(path, jobs=1).lower_bound_db == first.lower_bound_db
    second = crossval.bound(instance, "any", gap_db=0.2, out=path, jobs=1)
    assert second.status == "reached" and "Resumed" in second.message
    with pytest.raises(crossval.InputError, match="holds a stronger proof"):
        first.save(path)
    with pytest.raises(crossval.InputError, match="for a rail with steps"):
        crossval.bound(instance.without_limits, "any", out=path)


@pytest.mark.parametrize(
    ("limits", "most_arrays", "ignored"),
    [
        ({"papr_db": 3}, 100, ("papr_db",)),
        ({"papr_db": 3} | STEPS, 100, ("papr_db",)),
        ({"position_step_wavelengths": 1.3}, 2, ("position_step_wavelengths",)),
    ],
)
def test_a_bound_over_all_positions_names_what_it_ignores(
    limits, most_arrays, ignored, tmp_path, monkeypatch
):
    monkeypatch.setattr(record, "MOST_ARRAYS", most_arrays)
    instance, path = tiny(array=SHORT, limits=limits), tmp_path / "proof.json"
    proof = crossval.bound(instance, "any", gap_db=0.2, out=path, jobs=1, time_limit_s=3000)
    assert (proof.stall, proof.bound_ignores) == ("limits", ignored)
    assert (
        "the gap may be the bound's" in proof.message
        and crossval.verify(proof.design, instance).feasible
    )
    audit = crossval.audit(path, instance, jobs=1)
    assert audit.valid and audit.bound_ignores == ignored
