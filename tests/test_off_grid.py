"""The continuous figures, the lopsided mainlobe, and designs under errors."""

import math
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, tiny_keys, write_study
from scipy.integrate import simpson

import crossval
from crossval.referee import definitions
from crossval.referee.continuous import angular_cut_db, slice_db
from crossval.referee.merits import merits
from crossval.referee.robustness import _faded, _misplaced
from crossval.report.sweeps import mainlobe_remark

pytestmark = pytest.mark.forking

CASES = ROOT / "tests/data/cases"
QUICK = {"position": [0.02], "channel": [-20], "target": [2], "trials": 5}


def _case(name):
    instance = crossval.load_scenario(next(CASES.glob(f"{name.partition('.')[0]}.*")))
    return instance, crossval.load_design(CASES / f"designs/{name}.npz", instance)


@pytest.mark.parametrize(
    ("name", "islr_db", "range_db", "doppler_db"),
    [
        ("paper-k2.dense", 0.523, -13.23, -13.15),
        ("paper-k2.sparse", -3.603, -13.26, -13.18),
        ("paper-k2.movable", -11.168, -13.25, -13.18),
        ("paper-k4.movable", -8.169, -13.23, -13.04),
    ],
)
def test_the_values_of_another_program(name, islr_db, range_db, doppler_db):
    found = merits(*_case(name))
    assert found.continuous_islr_db == pytest.approx(islr_db, abs=0.005)
    assert found.continuous_range_sidelobe_db == pytest.approx(range_db, abs=0.02)
    assert found.continuous_doppler_sidelobe_db == pytest.approx(doppler_db, abs=0.02)


def _by_brute_force(instance, design):
    """The definitions, with Simpson's rule over angle and a plain sum at each delay."""

    def integrals(low, high):
        angles = np.linspace(low, high, 4001 + 200 * int(np.ptp(design.positions)))
        energy = np.abs(definitions.ambiguity(instance, design, angles)) ** 2
        return simpson([energy.sum(axis=(1, 2)), energy[:, 0, 0]], x=angles)

    target, width = instance.target_deg, instance.mainlobe_halfwidth_deg
    main = integrals(max(target - width, -90), min(target + width, 90))[1]
    levels = [10 * np.log10(integrals(-90, 90)[0] / main - 1)]
    powers = np.abs(definitions.radiated(design, target)) ** 2
    for line in (powers.sum(axis=1), powers.sum(axis=0)):
        shifts = np.linspace(1, line.size - 1, 5001)
        sums = np.exp(-2j * np.pi * np.outer(shifts, np.arange(line.size)) / line.size) @ line
        levels.append(20 * np.log10(np.abs(sums).max() / line.sum()) if line.size > 1 else np.nan)
    return levels


@pytest.mark.parametrize(
    ("rail", "n_rx", "target", "width", "frame"),
    [
        (20, 6, 10, 3, (8, 4)),
        (400, 2, -33.3, 0.2, (3, 2)),
        (30, 32, 88.5, 4, (2, 3)),
        (5, 1, -90, 20, (1, 5)),
        (60, 4, 0, 1, (7, 1)),
        (3, 3, 45, 60, (1, 1)),
    ],
)
def test_they_agree_with_the_definitions(rail, n_rx, target, width, frame):
    instance = crossval.load_scenario(
        {
            "array": {"n_tx": 4, "n_rx": n_rx, "aperture_wavelengths": rail},
            "sensing": {
                "target_deg": target,
                "mainlobe_halfwidth_deg": width,
                "grid_step_deg": 0.1,
            },
            "ofdm": {"n_subcarriers": frame[0], "n_symbols": frame[1]},
        }
    )
    rng = np.random.default_rng(rail)
    x = rng.standard_normal((*instance.shape, 2)) @ [1, 1j]
    design = crossval.Design(x, np.append(0, np.sort(rng.uniform(0, rail, 3))))
    found, (islr_db, *sidelobes) = merits(instance, design), _by_brute_force(instance, design)
    assert found.continuous_islr_db == pytest.approx(islr_db, abs=1e-4)
    both = found.continuous_range_sidelobe_db, found.continuous_doppler_sidelobe_db
    assert both == pytest.approx(sidelobes, abs=0.005, nan_ok=True)


def test_the_plotted_response_passes_through_the_bins():
    instance, design = _case("paper-k2.movable")
    angles = np.array([-20.5, 10.0])
    samples = np.abs(crossval.ambiguity(instance, design, angles))
    levels = 20 * np.log10(samples / samples[1, 0, 0])
    assert slice_db(instance, design, 0, angles, 4)[:, ::4] == pytest.approx(levels[:, :, 0])
    assert slice_db(instance, design, 1, angles, 4)[:, ::4] == pytest.approx(levels[:, 0])
    assert angular_cut_db(instance, design, angles) == pytest.approx(levels[:, 0, 0])


@pytest.mark.parametrize(
    ("sensing", "count"),
    [
        ({"target_deg": 10.001}, "6 samples"),
        ({"target_deg": -24.3}, "6 samples"),
        ({"grid_step_deg": 7}, "1 sample,"),
        ({"grid_step_deg": 0.7}, "9 samples"),
    ],
)
def test_a_lopsided_mainlobe_is_warned_of_and_the_step_mends_it(sensing, count):
    with pytest.warns(crossval.InputWarning, match=f"lopsided: it has {count}") as raised:
        crossval.load_scenario({"sensing": sensing})
    step = float(re.search(r"grid_step_deg = ([\d.]+)", str(raised[0].message))[1])
    with warnings.catch_warnings(action="error"):
        mended = crossval.load_scenario({"sensing": sensing | {"grid_step_deg": step}})
    assert mended.angles_deg[mended.in_mainlobe].mean() == pytest.approx(mended.target_deg)


def test_a_symmetric_mainlobe_is_not_and_a_clipped_one_is():
    for sensing in {"target_deg": 10.5}, {"mainlobe_halfwidth_deg": 2.7}, {"grid_step_deg": 0.1}:
        assert not crossval.load_scenario({"sensing": sensing}).origin.warnings
    with pytest.warns(crossval.InputWarning, match="keep the half-width within 1°"):
        crossval.load_scenario({"sensing": {"target_deg": 89}})


def test_errors_of_size_zero_give_the_nominal_values():
    instance, design = _case("paper-k2.movable")
    nominal = crossval.verify(design, instance)
    rows = crossval.robustness(design, instance, position=0, channel=-math.inf, target=0, trials=3)
    assert rows["error"].tolist() == ["position", "channel", "target"]
    for column in ("continuous_islr_db", "continuous_islr_db_90"):
        assert rows[column].tolist() == pytest.approx([nominal.continuous_islr_db] * 3)
    assert rows["ser"].tolist() == pytest.approx([nominal.ser] * 3)
    assert rows["ci_failure_share"].tolist() == [0, 0, 0]


def test_the_ser_under_errors_agrees_with_a_simulation():
    instance, design = _case("paper-k2.movable")
    rows = crossval.robustness(design, instance, position=0.05, channel=-10, target=[], trials=8)
    pairs = {
        "position": [(instance, moved) for moved in _misplaced(design, 0.05, 8, instance.seed)],
        "channel": [(faded, design) for faded in _faded(instance, -10, 8, instance.seed)],
    }
    for row in rows.itertuples():
        rates = [
            crossval.simulate_ser(*pair, 60, n).value for n, pair in enumerate(pairs[row.error])
        ]
        assert row.ser == pytest.approx(np.mean(rates), rel=0.03)
        assert row.ser > 1.3 * crossval.expected_ser(instance, design)


def test_the_errors_have_the_stated_sizes():
    instance, design = _case("paper-k2.dense")
    moves = [moved.positions - design.positions for moved in _misplaced(design, 0.02, 500, 0)]
    assert np.std(moves, axis=0) == pytest.approx(0.02, rel=0.1)
    gains = np.array([faded.users[1].gains for faded in _faded(instance, -20, 500, 0)])
    errors = gains / instance.users[1].gains - 1
    assert np.mean(np.abs(errors) ** 2, axis=0) == pytest.approx(0.01, rel=0.15)


def test_a_targets_row_is_the_worse_side():
    instance, design = _case("paper-k2.movable")
    keys = {"array": {"n_rx": instance.n_rx}}
    sides = [
        merits(crossval.load_scenario(keys | {"sensing": {"target_deg": angle}}), design)
        for angle in (instance.target_deg - 2, instance.target_deg + 2)
    ]
    (row,) = crossval.robustness(design, instance, position=[], channel=[], target=2).itertuples()
    assert row.continuous_islr_db == pytest.approx(max(s.continuous_islr_db for s in sides))


@pytest.mark.parametrize(
    "sizes", [{"position": -1}, {"channel": math.nan}, {"target": [91]}, {"trials": 0}]
)
def test_a_bad_size_is_refused(sizes):
    instance, design = _case("paper-k2.dense")
    with pytest.raises(crossval.InputError, match=f"robustness: {next(iter(sizes))}"):
        crossval.robustness(design, instance, **sizes)


def test_channel_matrices_give_only_the_targets_rows(cli, tmp_path):
    keys = {"ofdm": {"n_subcarriers": 2, "n_symbols": 2}, "H": np.full((1, 6), 1e-4 + 0j)}
    instance, design = crossval.load_scenario(keys), (np.ones((6, 2, 2)), np.arange(6.0))
    with pytest.warns(crossval.InputWarning, match="cannot be given"):
        assert set(crossval.robustness(design, instance)["error"]) == {"target"}
    crossval.export_scenario(instance, tmp_path / "h.json")
    crossval.save_design(tmp_path / "d.npz", design)
    command = "verify", tmp_path / "d.npz", "--scenario", tmp_path / "h.json", "--robustness"
    printed = cli(*command, "--json", "--report", tmp_path / "page.html")[1]
    assert {row["error"] for row in printed["robustness"]} == {"target"}
    assert "cannot be given" in " ".join(printed["notes"])
    assert "Under errors" in (tmp_path / "page.html").read_text("utf-8")


def test_channel_seed_holds_the_paths():
    held, first, fifth = map(
        crossval.load_scenario, ({"seed": 5, "channel_seed": 1}, {"seed": 1}, {"seed": 5})
    )
    assert np.array_equal(held.users[1].gains, first.users[1].gains)
    assert np.array_equal(held.symbols, fifth.symbols)
    assert crossval.load_scenario({"seed": 5, "channel_seed": 5}).fingerprint == fifth.fingerprint
    statement = crossval.verify((np.ones(held.shape), np.arange(6.0)), held).statement
    assert "from channel_seed 1; the symbols were drawn from seed 5" in statement


def test_a_study_takes_a_design_file_and_measures_errors(tmp_path):
    positions = np.array([0, 0.7, 2.1, 3.3])[: crossval.load_scenario(tiny_keys()).n_tx]
    crossval.save_design(tmp_path / "Mine.npz", (np.ones((positions.size, 9, 9)), positions))
    keys = {"solvers": ["zf"], "positions": ["Mine.npz", "dense"], "robustness": QUICK}
    study = write_study(tmp_path, **keys, sweep={"sensing.mainlobe_halfwidth_deg": [3, 8]})
    results = crossval.run_study(study, tmp_path / "out", bounds=False)
    assert results.table["array"].tolist() == ["Mine.npz", "dense"] * 2
    key = results.table["key"][0]
    assert results.design(key).positions == pytest.approx(positions)
    stored = pd.read_csv(tmp_path / "out/robustness.csv")
    alone = crossval.robustness(results.design(key), results.instance(key), **QUICK)
    own = stored[stored["key"] == key].reset_index()
    pd.testing.assert_frame_equal(own[alone.columns], alone, check_dtype=False)
    sweep = ["sensing.mainlobe_halfwidth_deg"]
    remark = mainlobe_remark(results, results.table, sweep, sweep[0])
    assert remark.partition(". ")[0] in (tmp_path / "out/report.md").read_text("utf-8")
    assert "samples along this sweep" in remark
    del keys["robustness"]
    crossval.run_study(write_study(tmp_path, **keys), tmp_path / "out", bounds=False)
    assert not (tmp_path / "out/robustness.csv").exists()


@pytest.mark.parametrize(
    ("positions", "message"),
    [([0, 1], "check array.n_tx"), (None, "cannot read|No such|not exist")],
)
def test_a_design_file_that_does_not_fit_is_refused(tmp_path, positions, message):
    if positions:
        crossval.save_design(tmp_path / "mine.npz", (np.ones(2), positions))
    study = write_study(tmp_path, solvers=["zf"], positions=["mine.npz"])
    with pytest.raises(crossval.InputError, match=message):
        crossval.run_study(study, tmp_path / "out")
