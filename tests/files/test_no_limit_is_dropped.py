"""Whatever a workspace holds under the name of a scenario section is used or refused."""

import json

import h5py
import numpy as np
import pytest
from cases import tiny, tiny_keys
from scipy.io import loadmat, savemat
from writers import cell, struct_array

import crossval
from crossval import InputError, InputWarning

PAPR = {"papr_db": 3.0, "oversampling": 4}
RECORD = np.array((3.0, 4), [("papr_db", "f8"), ("oversampling", "i8")])


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    crossval.export_scenario(tiny(), path := tmp_path_factory.mktemp("export") / "a.mat")
    return {k: v for k, v in loadmat(path, simplify_cells=True).items() if not k.startswith("__")}


def _flat(variables):
    flat = {k: v for k, v in variables.items() if not isinstance(v, dict)}
    structs = {k: v for k, v in variables.items() if isinstance(v, dict)}
    return flat | {f"{k}/{name}": value for k, v in structs.items() for name, value in v.items()}


def _save_hdf5(path, variables, **options):
    with h5py.File(path, "w", **options) as file:
        for name, value in _flat(variables).items():
            file[name] = value


@pytest.fixture
def load(exported, tmp_path):
    """Saves the workspace with further variables, and reads it."""

    def saved_and_read(suffix, **further):
        path, variables = tmp_path / f"workspace.{suffix}", exported | further
        if suffix == "npz":
            np.savez(path, **_flat(variables))
        else:
            (savemat if suffix == "mat" else _save_hdf5)(path, variables)
        return crossval.load_scenario(path)

    return saved_and_read


def test_json_text_with_a_papr_limit(fault):
    code, result = fault("papr-limit-dropped", "verify w.npz --strict")
    assert (code, result["verdict"]) == (1, "infeasible")
    assert result["papr_db"] == pytest.approx(6.1945, abs=1e-4)


def test_pickled_limits(fault):
    code, result = fault("unreadable-limits", "verify w.npz --strict")
    assert code == 2
    assert "limits=json.dumps(limits)" in result["error"]


def test_misspelt_limits(fault):
    code, result = fault("misspelt-limits", "verify typo.mat --problem radar --strict")
    assert code == 2
    assert "limits.step and limits.constant_envelope cannot be used" in result["error"]
    assert fault("misspelt-limits", "verify right.mat --problem radar")[0] == 1


def test_a_lone_oversampling_beside_a_papr_limit(fault):
    code, result = fault("oversampling-default", "verify w.mat --strict")
    assert code == 0
    assert result["papr_db"] == pytest.approx(2.999955, abs=1e-6)


def test_the_default_oversampling_is_assumed(fault, cli, tmp_path):
    fault("oversampling-default", "verify w.mat")
    variables = {k: v for k, v in loadmat("w.mat").items() if k[0] != "_" and k != "oversampling"}
    savemat("w.mat", variables)
    code, result, _ = cli("verify", "w.mat", "--json")
    assert (code, result["assumed"]) == (1, {"limits.oversampling": 8})
    assert "assuming limits.oversampling = 8" in result["statement"]
    assert "(limits.oversampling = 4)" in result["hints"][0]
    code, _, error = cli("verify", "w.mat", "--strict")
    assert code == 2
    assert "limits.oversampling = 8" in error


@pytest.mark.parametrize(
    ("suffix", "further"),
    [
        *((suffix, {"limits": json.dumps(PAPR)}) for suffix in ("mat", "npz", "h5")),
        *((suffix, {"limits": RECORD}) for suffix in ("npz", "h5")),
        ("h5", {"limits": RECORD[None]}),
        ("h5", {"cfg": np.array((RECORD,), [("limits", RECORD.dtype)])}),
        ("npz", {"LIMITS": {"PAPR_dB": 3, "Oversampling": 4}}),
        ("npz", {"cfg": json.dumps({"hardware": {"limits": PAPR}})}),
        ("npz", {"cfg": json.dumps({"limits": json.dumps(PAPR)})}),
        ("mat", {"cfg": {"limits": json.dumps(PAPR)}}),
        ("mat", {"limits": cell(PAPR)}),
        ("mat", {"limits": PAPR | {"note": "class AB"}}),
        ("mat", {"runs": struct_array({"limits": PAPR}, {"limits": PAPR})}),
    ],
)
def test_limits_are_used(load, suffix, further):
    assert load(suffix, **further).fingerprint == tiny(limits=PAPR).fingerprint


@pytest.mark.parametrize(
    ("suffix", "further", "words"),
    [
        *((s, {"limits": {"papr": 3}}, "did you mean limits.papr_db") for s in ("npz", "h5")),
        ("npz", {"limits": {"antenna_w": 1, "peak": 3}}, "limits.peak cannot be used"),
        ("npz", {"limits": '{"antenna_w": 1, "par_db": 3}'}, "limits.par_db cannot be used"),
        ("npz", {"limits": '{"papr_db": 3, "papr_db": 9}'}, "gives papr_db twice"),
        ("npz", {"limits": str(PAPR)}, r"limits \(text\) has the name of a scenario section"),
        ("npz", {"limits": 3.0}, "has the name of a scenario section"),
        ("npz", {"cfg": '{"limits": {"step": 1}}'}, "cfg.limits.step cannot be used"),
        ("h5", {"limits": np.array((3.0,), [("crest_db", "f8")])}, "limits.crest_db cannot be"),
        ("mat", {"limits": {"envelope": "constant"}}, "limits.envelope cannot be used"),
        ("mat", {"limits": {"papr_db": "3 dB"}}, "limits.papr_db .* is not numeric"),
        ("mat", {"limits": PAPR, "Limits": {"papr_db": 5}}, "differs from limits.papr_db"),
        ("mat", {"r": struct_array({"limits": PAPR}, {"limits": {"antenna_w": 1}})}, "different"),
        ("npz", {"power": {"budget_w": 1, "illumination": 0.8}}, "power.illumination cannot be"),
        ("mat", {"power": {"budget_w": 30, "unit": "dBm"}}, "power.unit cannot be used"),
    ],
)
def test_what_cannot_be_used_is_refused(load, suffix, further, words):
    with pytest.raises(InputError, match=words):
        load(suffix, **further)


@pytest.mark.parametrize("suffix", ["npz", "h5"])
def test_any_section_may_be_json_text_or_a_record(load, suffix):
    power = np.array((2.0, 1.0), [("budget_w", "f8"), ("illumination_w", "f8")])
    instance = load(suffix, power=power, sensing='{"target_deg": -20}')
    assert (instance.budget_w, instance.illumination_w, instance.target_deg) == (2, 1, -20)


def test_a_struct_as_jld2_stores_it(exported, tmp_path):
    """A vector is a reference, a Bool is a bit field, and the type is named in the file."""
    _save_hdf5(path := tmp_path / "julia.jld2", exported, userblock_size=512)
    with h5py.File(path, "a") as file:
        watts = file.create_dataset("watts", data=[0.25, 0.25, 0.3, 0.4])
        kind = h5py.h5t.create(h5py.h5t.COMPOUND, 9)
        kind.insert(b"antenna_w", 0, h5py.h5t.STD_REF_OBJ)
        kind.insert(b"constant_modulus", 8, h5py.h5t.STD_B8LE)
        kind.commit(file.create_group("_types").id, b"00000001")
        h5py.h5d.create(file.id, b"limits", kind, h5py.h5s.create(h5py.h5s.SCALAR))
        file["limits"][()] = np.array((watts.ref, 1), file["limits"].dtype)
    instance = crossval.load_scenario(path)
    assert (instance.antenna_w, instance.constant_modulus) == ((0.25, 0.25, 0.3, 0.4), True)


def test_the_range_of_a_plot_is_named_in_the_verdict(load):
    with pytest.warns(InputWarning, match="looks like the range of a plot"):
        instance = load("mat", limits=[3, 4])
    design = np.ones(instance.shape), [0, 1, 2, 3]
    assert "assuming limits = none" in crossval.verify(design, instance).statement
    with pytest.raises(InputError, match="limits = none"):
        crossval.verify(design, instance, strict=True)


@pytest.mark.parametrize("further", [{"papr_db": 3}, {"cfg": "{'constant_modulus': True}"}])
def test_a_limit_outside_the_struct_is_named(load, further):
    with pytest.warns(InputWarning, match="was not read as a limit"):
        load("npz", limits={"antenna_w": 1}, **further)


@pytest.mark.parametrize("limits", [PAPR, '{"papr": 3}', json.dumps(PAPR)])
def test_limits_beside_a_design_with_another_scenario(limits, tmp_path):
    np.savez(
        tmp_path / "a.npz", x=np.ones((4, 4, 2), complex), positions=[0, 1, 2, 3], limits=limits
    )
    with pytest.warns(InputWarning, match="limits.* beside the design"):
        crossval.load_design(tmp_path / "a.npz", tiny())


def test_every_unknown_key_of_a_scenario_file_is_named():
    with pytest.raises(InputError, match=r"limits\.step.*limits\.constant_envelope"):
        crossval.load_scenario(tiny_keys(limits={"step": 1, "constant_envelope": True}))


@pytest.mark.parametrize("size", [1024, 8192])
def test_a_user_block(exported, tmp_path, size):
    _save_hdf5(path := tmp_path / "a.h5", exported, userblock_size=size)
    assert crossval.load_scenario(path).fingerprint == tiny().fingerprint


def test_unrelated_integers_of_128_bits(exported, tmp_path):
    _save_hdf5(path := tmp_path / "a.h5", {k: v for k, v in exported.items() if k != "comm"})
    wide, scalar = h5py.h5t.STD_U64LE.copy(), h5py.h5s.create(h5py.h5s.SCALAR)
    wide.set_size(16)
    wide.set_precision(128)
    record = h5py.h5t.create(h5py.h5t.COMPOUND, 16)
    record.insert(b"state", 0, wide)
    with h5py.File(path, "a") as file:
        h5py.h5d.create(file.id, b"uuid", wide, scalar)
        h5py.h5d.create(file.id, b"rng", record, scalar)
        h5py.h5a.create(file.id, b"entropy", wide, scalar)
    assert crossval.load_scenario(path).fingerprint == tiny().fingerprint
