"""Files and plug-ins as Python users write them. Each kind has a stored and a generated example."""

import json
import pickle
import re
import runpy
import shlex
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import ROOT, solved, tiny_keys
from scipy.io import loadmat, savemat

import crossval
from crossval.files.export import scenario_keys

pytestmark = [pytest.mark.forking, pytest.mark.filterwarnings("ignore::crossval.InputWarning")]
USUAL_DB = pytest.approx(4.2740, abs=1e-4)
ON = "--scenario a.json"


@pytest.fixture
def run(cli):
    return lambda line: cli(*shlex.split(line), "--json")[:2]


@pytest.fixture
def enter(tmp_path, monkeypatch):
    stored = ROOT / "tests/data/python-files"
    return lambda folder: monkeypatch.chdir(shutil.copytree(stored / folder, tmp_path / folder))


def _answer(ended):
    code, result = ended
    return code, result.get("islr_db", result.get("error"))


def _refusal(ended):
    assert ended[0] == 2, ended[1]
    return ended[1]["error"]


def _advice(message, flag):
    """The first use of `flag` that a message offers."""
    return re.search(rf'{flag} ("[^"]*"|[^ ]*[^ .,;])', message)[0]


def _edit(path, **sections):
    keys = json.loads(Path(path).read_text())
    keys |= {n: keys.get(n, {}) | v if isinstance(v, dict) else v for n, v in sections.items()}
    Path(path).write_text(json.dumps(keys))
    return keys


def test_the_threshold_is_named_beside_an_achieved_snr(enter, run):
    enter("achieved-snr-suggested")
    assert re.search(r"qos_db for [^;]*params\.", _refusal(run("verify a.mat")))
    saved = {k: v for k, v in loadmat("a.mat", simplify_cells=True).items() if k[0] != "_"}
    savemat("b.mat", saved | {"comm": saved["comm"] | {"qos_db": 6}})
    assert _answer(run("verify b.mat")) == (0, USUAL_DB)


def test_a_batch_along_the_first_axis(enter, run):
    enter("batch-first")
    message = _refusal(run(f"verify a.npz {ON}"))
    assert "4 trials" in message and "first axis" in message and "x(1,:,:,:)" in message
    for flag in (_advice(message, "--x-name"), "--x-name x[0]"):
        assert _answer(run(f"verify a.npz {ON} {flag}")) == (0, pytest.approx(7.9361, abs=1e-4))


def test_subcarriers_in_the_order_of_fftfreq(enter, run):
    enter("fft-order-subcarriers")
    code, result = run(f"verify a.npz {ON}")
    assert code == 1 and re.search("fftshift.*first_subcarrier = -4", " ".join(result["hints"]))
    saved, symbols = np.load("a.npz"), _edit("a.json")["symbols"]
    np.savez("b.npz", x=np.fft.fftshift(saved["x"], 1), positions=saved["positions"])
    shifted = np.fft.fftshift(symbols, 1).tolist()
    _edit("a.json", symbols=shifted, conventions={"first_subcarrier": -4})
    assert _answer(run(f"verify b.npz {ON}")) == (0, pytest.approx(4.9001, abs=1e-4))


def test_an_angle_in_single_precision(enter, run):
    enter("float32-angle")
    assert "edge" in " ".join(run("verify a.npz")[1]["warnings"])


def test_a_baseline_without_a_design(enter, run):
    enter("gate-empty-baseline")
    code, result = run("baseline a.toml --out b.json --jobs 1")
    assert (code, result["designs"], result["cells"]) == (1, 0, 1)
    assert "package_that_is_not_installed" in str(result["no_design"])
    code, result = run("check b.json --jobs 1")
    assert (code, result["verdict"]) == (1, "nothing tested")


def test_a_function_as_the_solver(enter, capsys):
    enter("notebook-api-errors")
    runpy.run_path("a.py")
    assert float(capsys.readouterr().out) == pytest.approx(4.2740, abs=1e-4)


def test_settings_in_a_pickled_dict(enter, run):
    enter("npz-config-ignored")
    message = _refusal(run("verify a.npz"))
    assert "config" in message and "comm.qos_db" in message


def test_a_flat_vector_from_ravel(enter, run):
    enter("numpy-ravel-radar")
    (warning,) = run(f"verify a.npz {ON} --problem radar")[1]["warnings"]
    assert "column-major" in warning and "4.2740" in warning
    code, result = run(f"verify a.npz {ON} --problem radar --axes symbol,subcarrier,antenna")
    assert (code, result["islr_db"], result["warnings"]) == (0, USUAL_DB, [])


@pytest.mark.parametrize(("snapshot", "violation"), [(0, 0.2), (1, 0.3745)])
def test_snapshots_in_a_path_table(enter, run, snapshot, violation):
    enter("path-table-snapshots")
    assert "select = { snapshot" in _refusal(run(f"verify a.npz {ON}"))
    _edit("a.json", path_table={"select": {"snapshot": snapshot}})
    code, result = run(f"verify a.npz {ON}")
    assert (code, result["max_violation"]) == (1, pytest.approx(violation, abs=1e-4))


def test_a_plug_in_that_parses_its_options(enter, run):
    enter("plugin-argparse")
    assert _answer(run("solve a.json --solver a.py:solve --positions 0,2.5,6,9.5")) == (0, USUAL_DB)


def test_a_plug_in_in_single_precision(enter, run):
    enter("plugin-single-precision")
    code, row = run("solve a.json --solver a.py:solve --out b.npz")
    assert code == 1 and "single precision" in row["message"]
    assert "single precision" in run(f"verify b.npz {ON}")[1]["hints"][0]


def test_a_pytorch_file(enter, run):
    enter("pt-h5-advice")
    assert re.search(r"PyTorch.*numpy\.savez", _refusal(run(f"verify a.pt {ON}")))


def test_a_setting_under_a_python_name(enter, run):
    enter("python-names-default")
    assert "array.n_rx for num_rx_ant" in _refusal(run("verify a.npz"))
    np.savez("b.npz", **np.load("a.npz"), n_rx=16)
    assert _answer(run("verify b.npz")) == (0, pytest.approx(-1.5234, abs=1e-4))


@pytest.mark.parametrize("problem", ["isac", "radar"])
def test_real_and_imaginary_parts_on_the_last_axis(enter, run, problem):
    enter("real-imag-parts")
    assert _answer(run(f"verify a.npz {ON} --problem {problem}")) == (0, USUAL_DB)


def test_user_numbers_from_savetxt(enter, run):
    enter("savetxt-user-order")
    assert _answer(run(f"verify a.npz {ON}")) == (0, pytest.approx(1.1185, abs=1e-4))


def test_a_helper_in_another_folder(enter):
    enter("study-stale-helper")
    assert crossval.run_study("a.toml", "out", jobs=1).table["feasible"][0]
    Path("src/core_a.py").write_text("SCALE = 1.25\n")
    row = crossval.run_study("a.toml", "out", jobs=1).table.iloc[0]
    assert (row["max_violation"], row["islr_db"]) == (pytest.approx(0.5313, abs=1e-4), USUAL_DB)


class Own:
    """A scenario with unequal axes, saved as a.json, and a design that is feasible for it."""

    def __init__(self):
        frame = {"ofdm": {"n_subcarriers": 6, "n_symbols": 3}, "sensing": {"target_deg": -20}}
        self.instance = crossval.load_scenario(tiny_keys(5, **frame))
        result = solved(self.instance, "decomposition", "sparse")
        self.x, self.positions = result.design.x, result.design.positions
        self.right = 0, pytest.approx(result.row["islr_db"], abs=1e-9)
        self.keys = scenario_keys(self.instance)
        self.rows = [
            [number + 1, *path["gain"], path["delay_s"], path["angle_deg"]]
            for number, user in enumerate(self.keys["users"])
            for path in user["paths"]
        ]
        crossval.export_scenario(self.instance, "a.json")

    def workspace(self, *without):
        """Flat variables, as for numpy.savez."""
        sections = (self.keys[name] for name in ("array", "ofdm", "sensing", "power", "comm"))
        flat = {name: value for section in sections for name, value in section.items()}
        crossval.export_scenario(self.instance, "a.mat")
        paths = {f"paths.{k}": v for k, v in loadmat("a.mat", simplify_cells=True)["paths"].items()}
        flat |= {"x": self.x, "positions": self.positions, "symbols": self.instance.symbols}
        return {name: value for name, value in (flat | paths).items() if name not in without}

    def use_table(self, rows, further="", **entry):
        lines = [f"user,gain_re,gain_im,delay_s,angle_deg{further}"]
        lines += [",".join(map(str, row)) for row in rows]
        Path("t.csv").write_text("\n".join(lines), encoding="utf-8")
        keys = {name: value for name, value in self.keys.items() if name != "users"}
        Path("a.json").write_text(json.dumps(keys | {"path_table": {"file": "t.csv", **entry}}))
        np.savez("a.npz", x=self.x, positions=self.positions)


@pytest.fixture
def own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Own()


def test_every_candidate_for_a_key_is_named(own, run):
    np.savez("a.npz", **own.workspace("qos_db"), achieved_sinr_db=[7.5, 8.1], sinr_min_db=6)
    assert "sinr_min_db" in _refusal(run("verify a.npz"))


def test_a_default_is_named_in_the_verdicts_own_sentence(own, run):
    np.savez("a.npz", **own.workspace("qos_db", "n_rx"), foo=4, bar=6)
    result = run("verify a.npz")[1]
    assert result["assumed"] == {"array.n_rx": 6, "comm.qos_db": 6}
    assert result["statement"].startswith("Feasible, assuming array.n_rx = 6, comm.qos_db = 6")
    assert run("verify a.npz --problem radar")[1]["assumed"] == {"array.n_rx": 6}
    assert "array.n_rx" in _refusal(run("verify a.npz --strict"))
    np.savez("a.npz", **own.workspace())
    assert _answer(run("verify a.npz --strict")) == own.right


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("Mr", "n_rx"),
        ("tgt_angle", "target_deg"),
        ("power_dbm", "budget_w"),
        ("min_snr_db", "qos_db"),
        ("beam_width_deg", "mainlobe_halfwidth_deg"),
    ],
)
def test_other_python_names(own, run, name, key):
    np.savez("a.npz", **own.workspace(key), **{name: 4})
    assert re.search(f"{key}[^.]* for {name}", _refusal(run("verify a.npz")))


def test_settings_as_json_text(own, run):
    np.savez("a.npz", **own.workspace("qos_db"), config=json.dumps({"qos_db": 30, "lr": 0.1}))
    code, result = run("verify a.npz")
    assert (code, result["verdict"], result["assumed"]) == (1, "infeasible", {})


class _Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_an_object_is_harmless_only_if_no_key_is_unset(own, run):
    np.savez("a.npz", **own.workspace("n_rx"), arguments=np.array(_Trap()))
    assert re.search("arguments.*array.n_rx|array.n_rx.*arguments", _refusal(run("verify a.npz")))
    np.savez("a.npz", **own.workspace(), arguments=np.array(_Trap()))
    assert _answer(run("verify a.npz")) == own.right and not Path("unpickled").exists()


@pytest.mark.parametrize(
    "parts",
    [
        lambda x: {"x": np.stack([x.real, x.imag])},
        lambda x: {"x_real": x.real, "x_imag": x.imag},
        lambda x: {"x_re": x.real, "x_im": x.imag},
    ],
)
def test_other_ways_to_keep_the_parts(own, run, parts):
    np.savez("a.npz", **parts(own.x), positions=own.positions)
    assert _answer(run(f"verify a.npz {ON}")) == own.right


@pytest.mark.parametrize(
    "variables",
    [
        lambda x: {"x": np.stack([x, 2 * x, 3 * x, 4 * x, 5 * x])},
        lambda x: {"x": np.stack([x, 2 * x]).reshape(2, 4, -1, order="F")},
        lambda x: {"x": np.concatenate([x.real, x.imag])},
        lambda x: {"w_real": x.real, "w_imag": x.imag},
    ],
)
def test_the_advice_in_a_refusal_works(own, run, variables):
    np.savez("a.npz", **variables(own.x), positions=own.positions)
    flag = _advice(_refusal(run(f"verify a.npz {ON}")), "--x-name")
    assert _answer(run(f"verify a.npz {ON} {flag}")) == own.right


@pytest.mark.parametrize("as_julia", [False, True])
def test_plain_hdf5(own, run, as_julia):
    with h5py.File("a.h5", "w") as file:
        file.update(x=own.x.T if as_julia else own.x, positions=own.positions)
    assert _answer(run(f"verify a.h5 {ON}")) == own.right


def test_a_whole_workspace_in_hdf5_with_settings_as_attributes(own, run):
    with h5py.File("a.h5", "w") as file:
        for name, value in own.workspace().items():
            (file if np.ndim(value) else file.attrs)[name.replace(".", "/")] = value
    assert _answer(run("verify a.h5 --strict")) == own.right


def test_other_pytorch_files_and_pickles(own, run):
    with zipfile.ZipFile("model.ckpt", "w") as archive:
        for name in ("data.pkl", "version", "data/0"):
            archive.writestr(f"archive/{name}", pickle.dumps(_Trap()))
    Path("old.pth").write_bytes(pickle.dumps(0x1950A86A20F9469CFC6C, 2))
    Path("a.pkl").write_bytes(pickle.dumps(_Trap()))
    for name, kind in (("model.ckpt", "PyTorch"), ("old.pth", "PyTorch"), ("a.pkl", "pickle")):
        assert re.search(rf"{kind}.*numpy\.savez", _refusal(run(f"verify {name} {ON}")))
    assert not Path("unpickled").exists()


def test_a_matrix_that_numpy_reshaped(own, run):
    np.savez("a.npz", x=own.x.reshape(4, -1), positions=own.positions)
    (warning,) = run(f"verify a.npz {ON}")[1]["warnings"]
    flag = _advice(warning.partition("Read as")[2], "--axes")
    assert _answer(run(f"verify a.npz {ON} {flag}")) == own.right


def test_fft_order_with_an_odd_number_of_subcarriers(own, run):
    keys = tiny_keys(2, ofdm={"n_subcarriers": 5}, conventions={"first_subcarrier": -2})
    centred = crossval.load_scenario(keys)
    design = solved(centred, "decomposition", "sparse").design
    np.savez("a.npz", x=np.fft.ifftshift(design.x, 1), positions=design.positions)
    crossval.export_scenario(centred, "a.json")
    symbols = np.fft.ifftshift(centred.symbols, 1).tolist()
    _edit("a.json", symbols=symbols, conventions={"first_subcarrier": 0})
    hints = " ".join(run(f"verify a.npz {ON}")[1]["hints"])
    assert re.search("fftshift.*first_subcarrier = -2", hints)


@pytest.mark.parametrize(("halfwidth", "warns"), [(2.9999998, True), (3, False), (2.5, False)])
def test_a_mainlobe_edge_within_rounding_of_the_grid(own, run, halfwidth, warns):
    np.savez("a.npz", **own.workspace() | {"mainlobe_halfwidth_deg": halfwidth})
    assert ("edge" in " ".join(run("verify a.npz")[1]["warnings"])) == warns


@pytest.mark.parametrize("spelling", ["{}.0", '"{},0"', "np.int64({})", "+{}", "{}e0", "0{}"])
def test_a_number_in_any_spelling_is_a_number(own, run, spelling):
    own.use_table([[spelling.format(user), *rest] for user, *rest in own.rows[::-1]])
    assert _answer(run(f"verify a.npz {ON}")) == own.right


@pytest.mark.parametrize("twin", ["Zoé.", "Zoe\u0301", "Ｚｏé", " ZOÉ"])
def test_spellings_of_one_name_are_one_user(own, run, twin):
    names = ["Zoé", twin, "Zoé", "Bo", "Bo", "Bo"]
    own.use_table([[name, *row[1:]] for name, row in zip(names, own.rows, strict=True)])
    assert _answer(run(f"verify a.npz {ON}")) == own.right


def test_a_number_in_brackets_may_be_negative(own, run):
    own.use_table([[*row[:4], f"({abs(row[4])})"] for row in own.rows])
    assert "angle_deg is '(" in _refusal(run(f"verify a.npz {ON}"))


@pytest.mark.parametrize("twin", ["ue a", "<b>ue-a</b>", "\x1b[1mue-a\x1b[0m"])
def test_names_that_may_be_one_user_are_refused(own, run, twin):
    names = ["ue-a", twin, "ue-a", "Bo", "Bo", "Bo"]
    own.use_table([[name, *row[1:]] for name, row in zip(names, own.rows, strict=True)])
    assert "differ only in" in _refusal(run(f"verify a.npz {ON}"))


@pytest.mark.parametrize("column", ["realization", "k7"])
def test_any_column_that_divides_the_channels(own, run, column):
    rows = [[*row, "b"] for row in own.rows] + [[*row[:4], 1.0, "a"] for row in own.rows]
    own.use_table(rows, f",{column}")
    assert f"the column {column} divides" in _refusal(run(f"verify a.npz {ON}"))
    own.use_table(rows, f",{column}", select={column: "b"})
    assert _answer(run(f"verify a.npz {ON}")) == own.right


def test_a_column_that_numbers_the_paths_divides_nothing(own, run):
    own.use_table([[*row, index % 3] for index, row in enumerate(own.rows)], ",path_id")
    assert _answer(run(f"verify a.npz {ON}")) == own.right


PLUG_INS = """
import sys
import numpy as np

assert sys.argv[1:] == []
saved = np.load("a.npz")

def exact(instance, positions, seed):
    return saved["x"], saved["positions"]

def rounded(instance, positions, seed):
    return saved["x"].astype(np.complex64).astype(complex), saved["positions"].astype(np.float32)
"""


def test_plug_ins_in_a_module(own, run):
    design = solved(own.instance, "decomposition", "0,3.3,6.7,9.9").design
    crossval.save_design("a.npz", design)
    Path("mine.py").write_text(PLUG_INS)
    assert run("solve a.json --solver mine:exact")[0] == 0
    code, row = run("solve a.json --solver mine:rounded")
    assert code == 1 and "single precision" in row["message"]


def test_a_pair_as_the_design(own):
    assert crossval.verify((own.x, own.positions), own.instance).feasible
