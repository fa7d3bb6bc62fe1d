"""One design in other people's conventions: the same numbers, verdicts and bounds."""

import re
from dataclasses import replace

import numpy as np
import pytest
from cases import solved, tiny, tiny_keys, write_study
from scipy.io import savemat

import crossval
from crossval import Design, InputError
from crossval.referee.definitions import channel

FRAME = {"n_subcarriers": 6, "n_symbols": 3}
KINDS = ("offset", "first", "mirror", "ray", "rail", "metres", "users", "points", "H")


def restated(instance, design, kinds, rng):
    """(variables, design, keys): the same physics in the conventions that `keys` state."""
    x, positions, order = design.x, design.positions, instance.psk_order
    gains, delays, angles = (
        np.array([getattr(user, name) for user in instance.users])
        for name in ("gains", "delays_s", "angles_deg")
    )
    matrices = channel(instance, positions).conj().swapaxes(1, 2)
    keys, symbols = {}, instance.symbols
    offset = rng.choice([180 / order, 45.0, 17.0]) * ("offset" in kinds)
    x = x * np.exp(1j * np.deg2rad(offset))
    if "points" in kinds:
        symbols = np.exp(1j * (np.deg2rad(offset) + 2 * np.pi * symbols / order))
    elif offset:
        keys["conventions.psk_offset_deg"] = offset
    if "rail" in kinds:
        keys["array.rail_start_wavelengths"] = start = -instance.aperture_wavelengths / 2
        positions = positions + start
        gains = gains * np.exp(-2j * np.pi * start * np.sin(np.deg2rad(angles)))
    if "users" in kinds:
        qos, noise = rng.uniform(-5, 5, (2, instance.n_users, 1))
        keys |= {"comm.qos_db": 6 + qos, "comm.noise_dbm": -70 + noise}
        scale = 10 ** ((qos + noise) / 20)
        gains, matrices = gains * scale, matrices * scale[..., None]
    if "metres" in kinds:
        keys["conventions.speed_of_light"] = 3e8
        positions = positions * 3e8 / instance.carrier_hz
    if "H" in kinds:
        return {"H": matrices, "symbols": symbols}, Design(x, positions), keys
    if "first" in kinds:
        keys["conventions.first_subcarrier"] = first = rng.choice([1, -instance.n_subcarriers // 2])
        gains = gains * np.exp(
            2j * np.pi * first * instance.bandwidth_hz / instance.n_subcarriers * delays
        )
    if "mirror" in kinds:
        keys["conventions.mirror_path_angles"], angles = True, -angles
    if "ray" in kinds:
        keys["conventions.ray_tracer_paths"], gains, delays = True, gains.conj(), -delays
    users = np.indices(gains.shape)[0] + 1
    paths = {"user": users, "gain": gains, "delay_s": delays, "angle_deg": angles}
    return {"paths": paths, "symbols": symbols}, Design(x, positions), keys


def saved(path, base_keys, variables, design, keys):
    content = {name: dict(v) if isinstance(v, dict) else v for name, v in base_keys.items()}
    for dotted, value in keys.items():
        section, name = dotted.split(".")
        content.setdefault(section, {})[name] = value
    savemat(path, content | variables | {"x": design.x, "positions": design.positions})
    return path


def example(tmp_path, seed, kinds=None, array="sparse"):
    """A solved base instance, and the same instance and design restated and read from one file."""
    rng = np.random.default_rng(seed)
    base_keys = tiny_keys(seed, ofdm=FRAME, comm={"psk_order": int(rng.choice([2, 4, 8]))})
    base = crossval.load_scenario(base_keys)
    design = solved(base, "decomposition", array).design
    kinds = [kind for kind in KINDS if rng.random() < 0.5] if kinds is None else kinds
    path = saved(tmp_path / "w.mat", base_keys, *restated(base, design, kinds, rng))
    instance = crossval.load_scenario(path)
    unit = "metres" if "metres" in kinds else "wavelengths"
    return base, design, instance, crossval.load_design(path, instance, positions_unit=unit)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.sweep(10)
def test_a_restated_design_keeps_its_numbers_and_verdict(tmp_path, seed):
    base, design, instance, same = example(tmp_path, seed)
    assert not same.warnings
    for scale in (1.0, 0.9):
        before = crossval.verify(Design(scale * design.x, design.positions), base)
        after = crossval.verify(Design(scale * same.x, same.positions), instance)
        assert after.verdict == before.verdict == ("feasible" if scale == 1 else "infeasible")
        for name in ("islr_db", "ci_margin", "max_violation", "kkt_residual", "ci_failures"):
            assert getattr(after, name) == pytest.approx(getattr(before, name), abs=1e-7), name
    rows, threshold = crossval.ci_constraints(instance, same.positions)
    margins = np.einsum("inmr,inm->nmr", rows.conj(), same.x).real / threshold
    assert margins.min() == pytest.approx(after.ci_margin / 0.9)
    for suffix in (".json", ".mat"):
        crossval.export_scenario(instance, tmp_path / f"out{suffix}")
        assert crossval.load_scenario(tmp_path / f"out{suffix}").fingerprint == instance.fingerprint


@pytest.mark.parametrize("seed", range(6))
def test_a_restated_design_keeps_its_certified_bound(tmp_path, seed):
    base, design, instance, same = example(tmp_path, seed, array="dense")
    options = {"certify": True, "gap_db": 0.1, "search_positions": False, "time_limit_s": np.inf}
    before = crossval.verify(design, base, **options)
    after = crossval.verify(same, instance, certificate_path=tmp_path / "c.json", **options)
    assert before.verdict == after.verdict == "certified"
    assert after.lower_bound_db == pytest.approx(before.lower_bound_db, abs=0.1)
    assert crossval.check_certificate(tmp_path / "c.json", instance).valid
    assert not crossval.check_certificate(tmp_path / "c.json", base).valid


@pytest.mark.parametrize("kinds", [KINDS[:-1], KINDS], ids=["paths", "H"])
@pytest.mark.parametrize(
    ("solver", "problem"),
    [(name, "isac") for name in ("pdd-ao", "dinkelbach-socp", "decomposition", "ipopt")]
    + [("eigen", "radar"), ("sdr", "radar"), ("decomposition", "comm"), ("pdd-ao", "comm")],
)
def test_every_solver_takes_the_conventions(tmp_path, kinds, solver, problem):
    if solver == "ipopt":
        pytest.importorskip("casadi")
    base, _, instance, _ = example(tmp_path, 1, kinds, "dense")
    before, after = (solved(each, solver, "dense", problem).row for each in (base, instance))
    assert after["feasible"]
    assert after["objective_db"] == pytest.approx(before["objective_db"], abs=0.02)


def test_zero_forcing_sends_the_offset_points(tmp_path):
    base, _, instance, _ = example(tmp_path, 1, KINDS)
    before, after = (solved(each, "zf", "sparse").row for each in (base, instance))
    assert after["ci_margin"] == pytest.approx(before["ci_margin"])


@pytest.mark.parametrize("solver", ["pdd-ao", "decomposition", "zf"])
def test_antennas_move_on_the_whole_of_an_unpinned_rail(solver):
    instance = tiny(array={"n_tx": 3, "rail_start_wavelengths": -5})
    result = solved(instance, solver, "movable")
    assert result.row["position_violation"] == 0
    assert solver == "zf" or (result.row["feasible"] and result.row["kkt_residual"] < 1e-2)
    if solver == "decomposition":
        pinned = solved(replace(instance, rail_start_wavelengths=None), solver, "movable")
        assert result.design.positions[0] > -4.99
        assert result.row["islr_db"] < pinned.row["islr_db"]


def test_the_simulations_use_the_offset_and_each_users_noise(tmp_path):
    base, design, instance, same = example(tmp_path, 3, [k for k in KINDS if k != "users"])
    assert crossval.expected_ser(instance, same) == pytest.approx(
        crossval.expected_ser(base, design)
    )
    noisy = replace(instance, users=(instance.users[0], replace(instance.users[1], noise_dbm=-55)))
    expected = crossval.expected_ser(noisy, same)
    assert 2 * crossval.expected_ser(instance, same) < expected
    measured = crossval.simulate_ser(noisy, same, frames=2000)
    assert measured.value == pytest.approx(expected, rel=0.05)
    assert crossval.Target(0, 4, 0).distance_m(instance) == 4 * 3e8 / (2 * 120e6)


@pytest.mark.parametrize("seed", range(24))
def test_following_the_hint_cures_any_mix_of_unstated_conventions(tmp_path, seed):
    rng = np.random.default_rng(seed)
    base_keys = tiny_keys(seed, ofdm=FRAME)
    base = crossval.load_scenario(base_keys)
    kinds = [kind for kind in KINDS[:6] if rng.random() < 0.5] or ["offset", "rail", "metres"]
    variables, design, keys = restated(
        base, solved(base, "decomposition", "sparse").design, kinds, rng
    )
    path = saved(tmp_path / "w.mat", base_keys, variables, design, {})
    result = crossval.verify(path, path)
    assert result.verdict == "infeasible"
    stated = re.findall(r"\((\w+\.\w+) = ([^)]*)\)", result.hints[0])
    assert {key: float(value.replace("true", "1")) for key, value in stated} == keys
    assert ("--positions-unit metres" in result.hints[0]) == ("metres" in kinds)


def test_hints_for_a_users_own_qos_a_conjugated_h_and_gray_coding(tmp_path):
    base_keys = tiny_keys(ofdm=FRAME)
    modest = crossval.load_scenario(base_keys | {"comm": {"qos_db": [6, 1]}})
    design = solved(modest, "decomposition", "sparse").design
    assert "comm.qos_db = [6, 1]" in crossval.verify(design, base_keys).hints[0]
    matrices = channel(modest, design.positions).swapaxes(1, 2)
    given = base_keys | {"H": matrices, "comm": {"qos_db": [6, 1]}}
    assert "H = conj(H)" in crossval.verify(design, given).hints[0]
    given |= {"H": matrices.conj(), "symbols": modest.symbols ^ (modest.symbols >> 1)}
    assert "Gray" in crossval.verify(design, given).hints[0]


def test_with_channel_matrices_nothing_moves_and_it_says_why(cli, tmp_path):
    _, _, instance, same = example(tmp_path, 0, ["H"], "dense")
    path = tmp_path / "w.mat"
    study = write_study(tmp_path, scenario="w.mat", solvers=["zf"], positions=["dense", "sparse"])
    for command in (
        ["solve", path, "--solver", "pdd-ao"],
        ["bound", path],
        ["run", path, "--out", tmp_path / "out"],
        ["study", study, "--out", tmp_path / "out"],
    ):
        code, _, err = cli(*command)
        assert code == 2 and "H is the channel of one array" in err
    result = crossval.verify(same, instance, certify=True)
    assert result.verdict == "certified" and "cannot be searched" in result.statement
    assert np.isnan(result.kkt_residual_with_positions)
    code, results, _ = cli("run", path, "--positions", "dense", "--out", tmp_path / "o", "--json")
    assert code == 0 and all(r["feasible"] for r in results["rows"] if r["status"] != "skipped")


def test_a_flat_channel_is_the_same_on_every_subcarrier():
    flat = np.arange(1, 13).reshape(3, 4) * (1e-5 + 2e-5j)
    instance = crossval.load_scenario(tiny_keys() | {"H": flat})
    assert instance.n_users == 3
    np.testing.assert_array_equal(instance.channel_matrices, np.repeat(flat[..., None], 4, axis=2))


def test_conventions_at_their_defaults_keep_the_fingerprint_and_the_version(tmp_path):
    plain = tiny()
    stated = tiny(comm={"qos_db": [6, 6]}, conventions={"psk_offset_deg": 0, "first_subcarrier": 0})
    assert stated.fingerprint == plain.fingerprint
    unpinned = tiny(array={"rail_start_wavelengths": 0})
    assert unpinned.fingerprint != plain.fingerprint
    for instance, version in ((stated, 1), (unpinned, 2)):
        crossval.export_scenario(instance, tmp_path / "i.json")
        assert f'"version": {version}' in (tmp_path / "i.json").read_text()


def test_a_sweep_that_every_user_overrides_is_refused(tmp_path):
    scenario = tiny_keys() | {"users": [{"qos_db": 3}]}
    study = write_study(tmp_path, scenario=scenario, solvers="zf", sweep={"comm.qos_db": [0, 6]})
    with pytest.raises(InputError, match="no effect"):
        crossval.run_study(study, tmp_path / "out")
