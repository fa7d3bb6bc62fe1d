"""Synthetic files, saved as researchers save them, each with its right result."""

import re
import shlex
import shutil

import numpy as np
import pytest
from cases import ROOT
from scipy.io import loadmat, savemat
from writers import octave

import crossval

FILES = ROOT / "tests/data/user-files"
USUAL_DB = 0.988556
ON = "--scenario instance.mat"
METRES = f"{ON} --positions-unit metres"


@pytest.fixture
def inside(tmp_path, monkeypatch, cli):
    """Run commands in a copy of one case's folder."""

    def enter(folder):
        monkeypatch.chdir(shutil.copytree(FILES / folder, tmp_path / folder))
        return lambda line: cli(*shlex.split(line), "--json")

    return enter


@pytest.mark.parametrize(
    ("folder", "line", "islr_db"),
    [
        ("channel-matrix", "ctl.mat --scenario i_H.mat", USUAL_DB),
        ("design-in-container", f"cell.mat {ON}", USUAL_DB),
        ("design-in-container", f"resarr.mat {ON}", USUAL_DB),
        ("design-in-container", f"resarr.mat {ON} --x-name 'res(2).x'", USUAL_DB),
        ("design-in-container", f"sparse.mat {ON}", USUAL_DB),
        ("design-in-container", f"mc.mat {ON}", USUAL_DB),
        ("metres-c-3e8", f"cexact.mat {METRES}", USUAL_DB),
        ("octave-handle-false-infeasible", f"workspace.mat {ON}", USUAL_DB),
        ("one-file-workspace", "i_all.mat --scenario i_all.mat", USUAL_DB),
        ("one-file-workspace", "i_all.mat", USUAL_DB),
        ("per-user-qos", "ctl.mat --scenario i_qosk.mat", USUAL_DB),
        ("per-user-qos", "ctl.mat --scenario i_noisek.mat", USUAL_DB),
        ("positions-2xN", f"xy.mat {ON}", USUAL_DB),
        ("psk-offset", "pi4.mat --scenario i_cplx4.mat", 1.02118),
        ("psk-offset", "pi4.mat --scenario i_half.mat", 1.02118),
        ("psk-offset", f"pi4rot.mat {ON}", 1.02118),
        ("scenario-paths-struct-array", "d_sarr.mat --scenario i_sarr.mat", 0.978953),
        ("scenario-paths-struct-array", "d_sarr.mat --scenario i_sarr_ok.mat", 0.978953),
        ("symbols-complex", "ctl.mat --scenario i_cplx.mat", USUAL_DB),
        ("symbols-complex", "ctl.mat --scenario i_2d.mat", USUAL_DB),
        ("v73-object-as-number", f"obj73.mat {ON} --positions 0,1.3,4.1,9.7,15.2,20", USUAL_DB),
    ],
)
def test_feasible(inside, folder, line, islr_db):
    code, result, _ = inside(folder)(f"verify {line}")
    assert (code, result["paths_from"], result["symbols_from"]) == (0, "file", "file")
    assert result["islr_db"] == pytest.approx(islr_db, abs=5e-6)


@pytest.mark.parametrize(
    ("folder", "line", "cures"),
    [
        ("metres-c-3e8", f"c3e8b.mat {METRES}", ["conventions.speed_of_light = 3e8"]),
        ("metres-c-3e8", f"c3e8.mat {METRES}", ["conventions.speed_of_light = 3e8"]),
        (
            "metres-c-3e8",
            f"c3e8.mat {ON}",
            ["--positions-unit metres", "conventions.speed_of_light = 3e8"],
        ),
        ("positions-centred", f"centred.mat {ON}", ["array.rail_start_wavelengths = -10"]),
        ("psk-offset", f"pi4.mat {ON}", ["conventions.psk_offset_deg = 45"]),
        ("subcarriers-centred", f"subc.mat {ON}", ["conventions.first_subcarrier = -4"]),
        ("subcarriers-centred", f"sub1.mat {ON}", ["conventions.first_subcarrier = 1"]),
    ],
)
def test_the_hint_names_a_cure_that_works(inside, folder, line, cures):
    run = inside(folder)
    code, result, _ = run(f"verify {line}")
    (hint,) = result["hints"]
    assert code == 1 and re.findall(r"\((.*?)\)", hint) == cures
    variables = {
        k: v for k, v in loadmat("instance.mat", simplify_cells=True).items() if k[0] != "_"
    }
    for section, key, value in re.findall(r"(\w+)\.(\w+) = ([^)]*)", hint):
        variables.setdefault(section, {})[key] = float(value)
    savemat("instance.mat", variables)
    assert run(" ".join(["verify", line, *(c for c in cures if c.startswith("--"))]))[0] == 0


@pytest.mark.parametrize(
    ("folder", "line", "words"),
    [
        ("octave-handle-false-feasible", f"workspace2.mat {ON}", "22.5 W a symbol"),
        ("scenario-paths-struct-array", "ctl.mat --scenario i_sarr.mat", "64 of the 64"),
        ("violation-location", f"onebad.mat {ON}", "subcarrier 3, symbol 2 (counting from 1)"),
    ],
)
def test_infeasible(inside, folder, line, words):
    code, result, _ = inside(folder)(f"verify {line} --certify")
    assert (code, result["verdict"]) == (1, "infeasible") and words in result["statement"]


def test_the_worst_violation_is_in_the_json(inside):
    result = inside("violation-location")(f"verify onebad.mat {ON}")[1]
    assert [result[key] for key in ("ci_failures", "worst_subcarrier", "worst_symbol")] == [2, 3, 2]


@pytest.mark.parametrize(
    ("folder", "line", "words"),
    [
        ("scenario-H-cell", "verify ctl.mat --scenario i_Hcell.mat", "H (1x2 cell)"),
        ("v73-object-as-number", f"verify obj73.mat {ON}", "(string object) is not numeric"),
        ("psk-offset", "export off.toml --out out.json", "conventions.psk_offset_deg"),
        ("psk-offset", "verify pi4.mat", "--scenario"),
    ],
)
def test_refused(inside, folder, line, words):
    code, result, _ = inside(folder)(line)
    assert code == 2 and words in result["error"]


@pytest.mark.parametrize(
    ("folder", "source", "paths", "warning"),
    [
        ("jsonencode-singletons", "j1.json", [3], None),
        ("jsonencode-singletons", "jlos.json", [1, 1], None),
        ("jsonencode-singletons", "jch.json", [1, 1], None),
        ("per-user-qos", "userqos.toml", [3], None),
        ("path-complex-gain", "wt_complex.csv", [1, 1], None),
        ("path-table-padding", "dm_nan.csv", [1, 2], None),
        ("path-table-padding", "dm_blank.csv", [1, 1], None),
        ("path-table-silent-angles", "sionna_rad.csv", [1, 2], "radians"),
        ("path-table-silent-angles", "dm_el.csv", [1, 1], "elevation_deg was ignored"),
    ],
)
@pytest.mark.filterwarnings("ignore::crossval.InputWarning")
def test_exported(inside, folder, source, paths, warning):
    table = "small.toml --ray-tracer --paths " * source.endswith(".csv")
    code, result, err = inside(folder)(f"export {table}{source} --out out.json")
    instance = crossval.load_scenario("out.json")
    assert code == 0 and [user.gains.size for user in instance.users] == paths
    assert (warning in err and warning in result["warnings"][0]) if warning else not err
    if source == "wt_complex.csv":
        np.testing.assert_array_equal(instance.users[1].gains, [3e-5 + 8e-5j])
    if source == "userqos.toml":
        assert instance.user_qos_db.tolist() == [3]


def test_a_ray_tracers_angle_sign_is_hinted_and_its_flag_keeps_its_meaning(inside, tmp_path):
    run = inside("ray-tracer-angle-sign")
    for table, fingerprint, expected in (("rtneg", "f41caee811f3", 0), ("rt", "aa2c8019d69c", 1)):
        written = run(f"export small.toml --paths {table}.csv --ray-tracer --out out.json")[1]
        code, result, _ = run("verify phys.mat --scenario out.json")
        assert (written["instance"][:12], code) == (fingerprint, expected)
    assert "conventions.mirror_path_angles = true" in result["hints"][0]
    scenario = tmp_path / "ray-tracer-angle-sign/small.toml"
    scenario.write_text(scenario.read_text() + "[conventions]\nmirror_path_angles = true\n")
    run("export small.toml --paths rt.csv --ray-tracer --out out.json")
    code, result, _ = run("verify phys.mat --scenario out.json")
    assert code == 0 and result["islr_db"] == pytest.approx(1.53049, abs=5e-6)


def test_a_new_user_reaches_a_certificate_by_following_the_messages(cli, tmp_path, monkeypatch):
    """Each step is taken only because the last message names it."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests/data/octave/own_conventions.m", tmp_path)
    octave("own_conventions; save ws.mat", tmp_path)
    own = {"aperture_wavelengths": "aperture / lambda", "qos_db": "10 * log10(Gamma)"}
    own |= {"noise_dbm": "10 * log10(sigma2) + 30", "budget_w": "Pmax / Ns"}
    own |= {"illumination_w": "Pill / Ns", "bandwidth_hz": "deltaf * Nc"}
    flags, said = [], []
    for _ in range(9):
        code, result, _ = cli("verify", "ws.mat", *flags, "--json")
        message = result.get("error") or " ".join([result["statement"], *result["hints"][:1]])
        said.append(message)
        if result.get("verdict") == "certified":
            break
        edits = [
            f"{section}.{key} = {own.get(key, name)};"
            for section, key, name in re.findall(r"(\w+)\.(\w+)(?: \(.*?\))? for (\w+)", message)
        ]
        edits += [f"{cure};" for cure in re.findall(r"\((\w+\.\w+ = [^)]*)\)", message)]
        if "save paths, a struct with the columns user (from 1), gain" in message:
            edits.append(
                "paths.user = repmat((1:K)', 1, L); paths.gain = alpha; paths.delay_s = tau; "
                "paths.angle_deg = rad2deg(phi);"
            )
        if "save symbols, users x subcarriers x symbols" in message:
            edits.append("symbols = S;")
        if suggested := re.search(r"(?:use|last:) (--[\w-]+) ([\w,]*\w)", message):
            flags += suggested.groups()
        flags += ["--positions-unit", "metres"] * ("(--positions-unit metres)" in message)
        flags += ["--certify", "--no-search"] * ("--certify tightens" in message)
        if edits:
            octave(f"load ws.mat; {' '.join(edits)} save ws.mat", tmp_path)
    assert (code, result.get("verdict")) == (0, "certified"), "\n".join(said)
    assert len(said) == 7 and said[4].count("conventions.") == 4, "\n".join(said)
