"""Workspaces as people keep them: nothing in one is ignored or replaced in silence."""

import shutil
import struct
import zlib

import numpy as np
import pytest
from cases import ROOT, solved, tiny, tiny_keys
from scipy import sparse
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject
from writers import cell, octave, save_v73, struct_array

import crossval
from crossval import InputError
from crossval.files.containers.formats import read_variables
from crossval.referee.definitions import channel

INSTANCE = tiny(ofdm={"n_subcarriers": 5, "n_symbols": 3})
DESIGN = solved(INSTANCE, "decomposition", "sparse").design
X, POSITIONS = DESIGN.x, DESIGN.positions
H = channel(INSTANCE, POSITIONS).conj().swapaxes(1, 2)
POINTS = np.exp(2j * np.pi * INSTANCE.symbols / 4)
SECTIONS = tiny_keys(ofdm={"n_subcarriers": 5, "n_symbols": 3})
OWN = [
    {"gain": user.gains, "delay_s": user.delays_s, "angle_deg": user.angles_deg}
    for user in INSTANCE.users
]
ROWS = [
    {"user": k + 1.0} | {name: values[i] for name, values in own.items()}
    for k, own in enumerate(OWN)
    for i in range(3)
]
COLUMNS = {name: np.array([row[name] for row in ROWS]) for name in ROWS[0]}
SCENARIO = SECTIONS | {"paths": COLUMNS, "symbols": INSTANCE.symbols}
TABLE = MatlabObject(struct_array({"data": 1.0}), "table")
WRITERS = pytest.mark.parametrize("write", [savemat, save_v73])


def _leaves(variables):
    for variable in variables:
        if variable.has_items:
            yield from _leaves(variable.items)
        elif variable.is_struct:
            yield from _leaves(variable.fields.values())
        else:
            yield variable.name, variable.load() if variable.is_numeric else None


@pytest.mark.long
def test_random_octave_workspaces_are_read_as_octave_reloads_them(tmp_path):
    shutil.copy(ROOT / "tests/data/octave/random_workspaces.m", tmp_path)
    octave("random_workspaces(60)", tmp_path)
    read = {"text": 0, "v6": 0, "v7": 0}
    for listing in sorted(tmp_path.glob("*.txt")):
        path = listing.with_suffix("")
        form = path.stem.split("-")[1]
        try:
            ours = dict(_leaves(read_variables(path).values()))
        except InputError:
            assert form != "text", path.name  # in binary, Octave misstates some texts' sizes
            continue
        read[form] += 1
        theirs = [line.split("|") for line in listing.read_text().splitlines()]
        assert ours.keys() == {name for name, _, _ in theirs}, path.name
        for name, shape, numbers in theirs:
            if not shape:
                assert ours[name] is None, (path.name, name)
                continue
            expected = np.array(numbers.replace("NA", "NaN").split(), float).view(complex)
            assert ours[name].shape == tuple(map(int, shape.split())), (path.name, name)
            np.testing.assert_array_equal(ours[name].ravel("F"), expected, f"{path.name} {name}")
    assert read["text"] >= 50 and min(read.values()) >= 40, read


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_an_unknown_text_type_is_skipped_only_if_its_end_is_certain(tmp_path, line_end):
    path, entry = tmp_path / "w.mat", "# name: x\n# type: scalar\n1\n\n\n"
    path.write_text("# name: m\n# type: novel\n7\n\n\n" + entry, newline=line_end)
    assert [str(v) for v in read_variables(path).values()] == ["m (novel)", "x (1x1 double)"]
    path.write_text("# name: m\n# type: novel\n# length: 1\n" + entry, newline=line_end)
    with pytest.raises(InputError, match="m has the type novel"):
        read_variables(path)


def test_a_compressed_variable_needs_no_end_marker_but_all_its_data(tmp_path):
    path = tmp_path / "d.mat"
    savemat(path, {"res": {"x": X, "positions": POSITIONS}})
    header, plain = path.read_bytes()[:128], path.read_bytes()[128:]
    for content in (plain, plain[:-16]):
        deflater = zlib.compressobj()
        stream = deflater.compress(content) + deflater.flush(zlib.Z_SYNC_FLUSH)
        path.write_bytes(header + struct.pack("<II", 15, len(stream)) + stream)
        if content is plain:
            np.testing.assert_array_equal(loadmat(path)["res"]["x"][0, 0], X)
            np.testing.assert_array_equal(crossval.load_design(path, INSTANCE).x, X)
    with pytest.raises(InputError, match="damaged"):
        crossval.load_design(path, INSTANCE)


@WRITERS
@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"x": cell(*X.transpose(1, 0, 2))}, {}),
        ({"x": cell(*X.transpose(2, 0, 1))}, {}),
        ({"x": cell(*X)}, {}),
        ({"x": cell(*X.reshape(4, -1).T).reshape(5, 3)}, {}),
        ({"x": cell(cell(X))}, {}),
        ({"sc": struct_array(*({"x": part} for part in X.transpose(1, 0, 2)))}, {}),
        ({"x": sparse.csc_array(X.reshape(4, -1, order="F"))}, {}),
        ({"W": cell(0 * X, "failed", X)}, {"x_name": "W{3}"}),
        ({"W": cell(0 * X, X, 2 * X, 3 * X).reshape(2, 2)}, {"x_name": "W{1, end}"}),
        ({"x": np.stack([2 * X, X, 0 * X], axis=3)}, {"x_name": "x(:,:,:,2)"}),
        ({"x": np.stack([2 * X, X])}, {"x_name": "x(2,:,:,:)"}),
        (
            {"res": struct_array(*({"x": k * X, "positions": k * POSITIONS} for k in (2, 1)))}
            | {"positions": 0 * POSITIONS},
            {"x_name": "res(2).x"},
        ),
        ({"out": cell("log", {"best": {"x": X}})}, {}),
        ({"x": "label", "positions": cell("dense"), "r": {"x": X, "positions": POSITIONS}}, {}),
        ({"r": {"opt": {"x": X}, "positions": POSITIONS}, "positions": 0 * POSITIONS}, {}),
        ({"x": X, "positions": np.outer(POSITIONS, [0, 1, 0])}, {}),
        ({"x": X, "positions": np.outer(POSITIONS, [2, 1])}, {"positions_name": "positions(:,2)"}),
    ],
)
def test_a_design_in_a_container(tmp_path, write, variables, options):
    write(tmp_path / "d.mat", {"positions": POSITIONS, "note": "text"} | variables)
    design = crossval.load_design(tmp_path / "d.mat", INSTANCE, **options)
    np.testing.assert_array_equal(design.x, X)
    np.testing.assert_array_equal(design.positions, POSITIONS)


@pytest.mark.parametrize(
    ("variables", "options", "words"),
    [
        ({"x": np.stack([X, 2 * X], axis=3)}, {}, '--x-name "x(:,:,:,2)"'),
        ({"res": struct_array({"x": X}, {"x": 2 * X})}, {}, '--x-name "res(2).x"'),
        ({"x": X, "positions": cell(POSITIONS, POSITIONS / 2)}, {}, '"positions{2}"'),
        ({"x": X, "positions": np.outer([1, 1], POSITIONS)}, {}, "only linear arrays"),
        ({"x": TABLE, "X": X}, {}, "x (table object) is not numeric"),
        ({"x": cell(X[:, 0], X[:, 1:3])}, {}, "differ in shape"),
        ({"W": cell(X)}, {"x_name": "W{2}"}, "no element {2}"),
        ({"W": X, "f": TABLE}, {}, "suggests W (4x5x3 complex double): use --x-name W"),
        ({"f": TABLE, "n": "a"}, {}, "positions (1x4 double), f (table object), n (1x1 text)"),
    ],
)
def test_a_design_that_needs_a_choice_or_is_no_number(tmp_path, variables, options, words):
    savemat(tmp_path / "d.mat", {"positions": POSITIONS} | variables)
    with pytest.raises(InputError) as refusal:
        crossval.load_design(tmp_path / "d.mat", INSTANCE, **options)
    assert words in str(refusal.value)


def test_a_cell_over_one_of_two_equal_axes_is_not_guessed(tmp_path):
    instance = tiny(ofdm={"n_subcarriers": 3, "n_symbols": 3})
    savemat(tmp_path / "d.mat", {"x": cell(*X[:, :3].swapaxes(0, 1)), "positions": POSITIONS})
    with pytest.raises(InputError, match="--axes antenna,symbol,subcarrier"):
        crossval.load_design(tmp_path / "d.mat", instance)
    design = crossval.load_design(tmp_path / "d.mat", instance, axes="antenna,symbol,subcarrier")
    np.testing.assert_array_equal(design.x, X[:, :3])


def _padded(values):
    return np.append(values.reshape(2, 3), np.full((2, 1), np.nan), axis=1)


@WRITERS
@pytest.mark.parametrize(
    "changes",
    [
        {"paths": struct_array(*ROWS)},
        {"paths": cell(*ROWS)},
        {"paths": struct_array(*OWN)},
        {"paths": cell(*OWN)},
        {"paths": COLUMNS | {"user": COLUMNS["user"] - 1}},
        {"paths": {name: cell(*(own[name] for own in OWN)) for name in OWN[0]}},
        {"paths": {name: _padded(COLUMNS[name]) for name in OWN[0]}},
        {"paths": {name: _padded(COLUMNS[name]).T for name in OWN[0]}},
        {"paths": None, "users": struct_array(*({"paths": own} for own in OWN))},
        {"paths": COLUMNS | {"gain": COLUMNS["gain"].reshape(2, 3)}},
        {"paths": COLUMNS | {"gain": COLUMNS["gain"].reshape(2, 3).T}},
        {"paths": struct_array(*({k: row[k] for k in OWN[0]} for row in ROWS)).reshape(2, 3)},
        {"array": None, "ofdm": None, "cfg": {k: SECTIONS[k] for k in ("array", "ofdm")}},
        {"array": SECTIONS["array"] | {"type": "ULA"}},
        {"symbols": None, "remarks": cell("one", "two")},
        {"symbols": cell(*POINTS.reshape(2, -1, order="F"))},
        {"symbols": POINTS.reshape(2, -1, order="F").T},
        {"symbols": cell(*INSTANCE.symbols)},
        {"symbols": cell(*POINTS.transpose(1, 0, 2))},
        {"symbols": POINTS.astype(np.complex64)},
        {"symbols": sparse.csc_array(POINTS.reshape(2, -1, order="F"))},
        {"power": None, "budget_w": 1, "illumination_w": 0.8},
        {"note": "text", "k": 2, "scratch": np.eye(3), "Nt": 4},
    ],
)
def test_a_scenario_in_containers(tmp_path, write, changes):
    write(tmp_path / "s.mat", {k: v for k, v in (SCENARIO | changes).items() if v is not None})
    assert crossval.load_scenario(tmp_path / "s.mat").fingerprint == INSTANCE.fingerprint


@pytest.mark.parametrize("matrices", [H, cell(*H), cell(*H.transpose(2, 0, 1))])
def test_channel_matrices_in_containers(tmp_path, matrices):
    savemat(tmp_path / "s.mat", {"p": SECTIONS | {"H": matrices, "symbols": POINTS}, "x": X})
    np.testing.assert_array_equal(crossval.load_scenario(tmp_path / "s.mat").channel_matrices, H)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"paths": TABLE}, "paths (table object)"),
        ({"symbols": "0123"}, "symbols (1x4 text) is not numeric"),
        ({"comm": {"qos_db": "six"}}, "comm.qos_db (1x3 text)"),
        ({"comm": {"qos_db": [1, 2, 3]}}, "3 values for 2 users"),
        ({"comm": {"qos": 3}}, "did you mean comm.qos_db?"),
        ({"comm": struct_array({"qos_db": 3}, {"qos_db": 6})}, "comm (1x2 struct array)"),
        ({"channel": H}, "channel (2x4x5 complex double)"),
        ({"H": H}, "both paths"),
        ({"paths": None, "H": H.swapaxes(0, 1)}, "permute(H, [2 1 3])"),
        ({"paths": None, "H": H * [1, 1, 0, 1, 1]}, "H(1,:,3) is zero"),
        ({"paths": None, "Hall": H}, "gives no channels"),
        ({"paths": None, "sim": {"paths": COLUMNS}}, "gives no channels"),
        ({"symbols": None, "sym": cell(*POINTS)}, "gives no symbols"),
        ({"symbols": INSTANCE.symbols + 1}, "subtract 1"),
        ({"symbols": POINTS * (1 + INSTANCE.symbols)}, "not PSK points"),
        ({"symbols": np.sqrt(POINTS)}, "set comm.psk_order = 8"),
        ({"symbols": POINTS**2}, "only the default"),
        ({"symbols": POINTS, "conventions": {"psk_offset_deg": 45}}, "offset by 0°"),
        ({"budget_w": 2}, "differs from power.budget_w"),
        ({"Gamma": 6}, "comm.qos_db for Gamma"),
        ({"power": None, "Pmax": 10}, "for Pmax"),
        ({"power": None, "P_max_dBm": 10}, "for P_max_dBm"),
        ({"SINR_th": 10, "theta0_deg": 5}, "theta0_deg (1x1 int64), comm.qos_db for SINR_th"),
        ({"ue": struct_array({"qos_db": 3}, {"qos_db": 9})}, "comm.qos_db for ue.qos_db"),
        ({"params": {"noise_dbm": -80}}, "comm.noise_dbm for params.noise_dbm"),
        ({"target_degs": 30}, "sensing.target_deg for target_degs"),
        ({"paths": {k: v for k, v in COLUMNS.items() if k != "user"}}, "add paths.user"),
    ],
)
def test_what_looks_like_the_scenario_is_used_or_refused(tmp_path, changes, words):
    savemat(tmp_path / "s.mat", {k: v for k, v in (SCENARIO | changes).items() if v is not None})
    with pytest.raises(InputError) as refusal:
        crossval.load_scenario(tmp_path / "s.mat")
    assert words in str(refusal.value)


def test_a_verdict_says_what_was_drawn_defaulted_and_left_aside(tmp_path):
    savemat(tmp_path / "s.mat", SECTIONS | {"paths": COLUMNS, "trial": 3})
    result = crossval.verify(DESIGN, tmp_path / "s.mat")
    assert (result.feasible, result.paths_from, result.symbols_from) == (True, "file", "seed")
    assert "symbols were drawn from seed 0" in result.statement
    assert "comm.qos_db = 6" in result.notes[0] and "trial (1x1 int64)" in result.notes[1]
    listed = {"paths": {"gain": [1e-4, 0], "delay_s": 0, "angle_deg": 30}}
    result = crossval.verify(DESIGN, SECTIONS | {"users": [listed, {}]})
    assert result.paths_from == "file and seed" and "of user 2 (" in result.statement


def test_a_design_that_brings_another_scenario_is_warned_of(tmp_path, recwarn):
    design = {"x": X, "positions": POSITIONS}
    savemat(tmp_path / "same.mat", SCENARIO | design)
    assert not crossval.verify(tmp_path / "same.mat", INSTANCE).warnings
    for own in ({"comm": {"qos_db": 12}} | design, {"res": design | {"symbols": -POINTS}}):
        savemat(tmp_path / "other.mat", own)
        (warning,) = crossval.verify(tmp_path / "other.mat", INSTANCE).warnings
        assert "differ from the scenario" in warning
    assert [w.category for w in recwarn] == [crossval.InputWarning] * 2
