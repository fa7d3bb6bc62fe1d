import json
from dataclasses import fields

import numpy as np
import pytest
from cases import ROOT, case, tiny, tiny_keys

import crossval
from crossval import InputError, load_scenario
from crossval.referee.definitions import channel

TABLE = (ROOT / "examples/paths.csv").read_text()
TOML = (ROOT / "examples/small.toml").read_text()


def test_the_default_is_table_one_and_a_seed_fixes_it():
    default, paper = load_scenario(), case("paper-k2")
    for name in {field.name for field in fields(paper)} - {"users", "symbols", "origin"}:
        assert getattr(default, name) == getattr(paper, name), name
    # Studies and baselines stored by users depend on a seed keeping its meaning.
    assert default.fingerprint[:12] == "6e961e21f9a2"
    assert load_scenario({"seed": 1}).fingerprint != default.fingerprint
    for user, metres in zip(default.users, (45, 75), strict=True):
        powers = np.abs(user.gains) ** 2
        assert powers.sum() == pytest.approx(1e-3 * metres**-2.6)
        np.testing.assert_allclose(10 * np.log10(powers / powers[0]), [0, -4, -8], atol=1e-9)


def test_the_mainlobe_edge_is_inclusive_on_any_grid():
    assert tiny(sensing={"grid_step_deg": 0.1}).in_mainlobe.sum() == 61
    assert tiny(sensing={"grid_step_deg": 0.1}).angles_deg.size == 1801


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[array]\nn_txx = 4", "unknown key array.n_txx"),
        ("[power]\nbudget_w = nan", "power.budget_w = nan"),
        ("[array]\naperture_wavelengths = 2", "do not fit"),
        ("[power]\nillumination_w = 61", "n_tx x budget_w"),
        ("[sensing]\ntarget_deg = 10.5\nmainlobe_halfwidth_deg = 0.2", "no grid angle"),
        ("[ofdm]\nn_subcarriers = 30000\nn_symbols = 4000", "size limit"),
        ("[array]\nn_tx = 1000000", "array.n_tx"),
        ("[array]\nn_tx = true", "not true or false"),
        ("[array]\nn_tx = 4.5", "array.n_tx"),
        ("[power]\nbudget_w = 2,5", "decimal point"),
        ("symbols = [[[0]]]", "2 x 32 x 16"),
        (
            "array.n_rx = 12\n"
            "sensing = {target_deg = 30, mainlobe_halfwidth_deg = 30, grid_step_deg = 90}",
            "null",
        ),
        ("version = 99", "newer"),
        ("[comm]\nn_users = 3\n[[users]]\ndistance_m = 5", "1 users are listed"),
        ('{"seed": 1, "seed": 2}', "twice"),
        ('{"array": {"n_tx": 4', "not valid JSON"),
        ("", "empty"),
    ],
)
def test_a_bad_scenario_gets_one_message(cli, tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    code, out, err = cli("run", tmp_path / "bad.toml", "--out", tmp_path / "out")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert cause in err and "bad.toml" in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("suffix", [".json", ".mat"])
@pytest.mark.parametrize("frame", [(4, 2), (1, 1), (3, 1)])
def test_an_export_reads_back_exactly(tmp_path, suffix, frame):
    instance = tiny(
        7, ofdm={"n_subcarriers": frame[0], "n_symbols": frame[1]}, comm={"n_users": frame[1]}
    )
    crossval.export_scenario(instance, tmp_path / f"instance{suffix}")
    again = load_scenario(tmp_path / f"instance{suffix}")
    assert (again.fingerprint, again.seed) == (instance.fingerprint, 7)
    np.testing.assert_array_equal(channel(again, np.arange(4.0)), channel(instance, np.arange(4.0)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("s.toml", TOML), ("s.json", json.dumps(tiny_keys(), indent=1)), ("s.csv", TABLE)],
    ids=["toml", "json", "csv"],
)
def test_encodings_and_line_ends(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text)
    expected = load_scenario(tmp_path / name).fingerprint
    comment = "" if name == "s.json" else "# 10° café\n"
    (tmp_path / name).write_bytes((comment + text).replace("\n", "\r\n").encode(encoding))
    assert load_scenario(tmp_path / name).fingerprint == expected


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace(",", ";").replace(".", ","),
        TABLE.replace(",", "\t"),
        "Paths, New York\n\n" + TABLE.replace("\n", "\n,,,,\n"),
        TABLE.replace("gain_re", " Gain Re ").replace("angle_deg", "Angle (deg)"),
        "".join(TABLE.splitlines(keepends=True)[i] for i in (0, 3, 1, 4, 2)),
    ],
    ids=["semicolons", "tabs", "title and blanks", "headers", "interleaved"],
)
def test_path_tables_as_spreadsheets_save_them(tmp_path, text):
    (tmp_path / "paths.csv").write_text(text)
    instance = load_scenario(tmp_path / "paths.csv")
    assert (
        instance.users[1].gains[0] == 2.8e-5 - 8.4e-5j and instance.users[1].angles_deg[0] == -38.25
    )
    assert instance.fingerprint == load_scenario(ROOT / "examples/paths.csv").fingerprint


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace(".", ","), "line 2: more values than columns"),
        (TABLE.replace("52.2", "n/a"), "line 2: angle_deg is 'n/a'"),
        (TABLE.replace("delay_s", "tau"), "expected user"),
        (TABLE.replace(",", ";").replace("52.2", "52,2"), "mixes decimal marks"),
        (TABLE[:-8], "line 5"),
        (TABLE.replace("\n1,", "\n#REF!,", 1), "line 2: user is #REF!"),
    ],
)
def test_a_bad_path_table_names_the_cause(tmp_path, text, cause):
    (tmp_path / "paths.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "paths.csv")


def test_ray_tracer_paths_give_the_ray_tracers_frequency_response(cli, tmp_path):
    (tmp_path / "rays.csv").write_text(
        "user,power_db,phase_deg,delay_ns,angle_deg\nA,-80,30,20,0\n"
    )
    assert (
        cli(
            "export", "--paths", tmp_path / "rays.csv", "--ray-tracer", "--out", tmp_path / "i.json"
        )[0]
        == 0
    )
    heard = channel(load_scenario(tmp_path / "i.json"), np.zeros(1)).conj().ravel()
    np.testing.assert_allclose(
        heard, 1e-4 * np.exp(1j * np.pi / 6 - 2j * np.pi * np.arange(32) * 3.75e6 * 20e-9)
    )


def test_keys_may_have_stray_case_and_spaces():
    assert load_scenario({"Array": {" N_TX ": 4}}).n_tx == 4


@pytest.mark.filterwarnings("error")
def test_small_drawn_angles_are_not_taken_for_radians_after_an_export(tmp_path):
    crossval.export_scenario(tiny(channel={"max_angle_deg": 2}), tmp_path / "instance.json")
    assert not crossval.load_scenario(tmp_path / "instance.json").origin.warnings
