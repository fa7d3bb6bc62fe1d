"""A refusal or a hint names the true cause. Each kind has a stored and a generated example."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from cases import solved, tiny, tiny_keys

import crossval
from crossval import InputError
from crossval.files.export import scenario_keys

POINTS = 1j ** tiny().symbols
MATRICES = crossval.channel(tiny(), [0, 1, 2, 3])
WITHOUT_DC = np.array([1, 1, 0, 1])


def test_two_axes_that_could_hold_the_trials(fault):
    line = "verify designs.npz --scenario scenario.json --problem radar"
    code, result = fault("ambiguous-batch", line)
    assert code == 2
    assert '"x(1,:,:,:)"' in result["error"]
    assert '"x(:,1,:,:)"' in result["error"]


def test_trials_beside_an_axis_of_symbols(tmp_path):
    x = np.random.default_rng(0).normal(size=(4, 4, 2, 2)) * 1j
    np.savez(tmp_path / "a.npz", x=x, positions=[0, 1, 2, 3])
    with pytest.raises(InputError, match=r"x\(:,:,1,:\).*x\(:,:,:,1\)"):
        crossval.load_design(tmp_path / "a.npz", tiny())


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        ("constant-magnitude-no-hint", "x held time samples"),
        ("fft-order-papr", "in the FFT's order (apply fftshift to x, to H and to the symbols"),
    ],
)
def test_a_stored_design_in_another_domain(fault, folder, words):
    code, result = fault(folder, "verify w.mat")
    assert code == 1
    assert words in result["hints"][0]


@pytest.mark.parametrize(("norm", "words"), [("ortho", "/ sqrt"), ("backward", "2) as x")])
def test_time_samples_in_either_scale(norm, words):
    design = solved(tiny(), "zf", "sparse").design
    samples = np.fft.ifft(design.x, axis=1, norm=norm)
    (hint,) = crossval.verify((samples, design.positions), tiny()).hints
    assert "x held time samples" in hint
    assert words in hint


def test_the_order_of_the_fft_for_radar_alone():
    instance = tiny(ofdm={"n_subcarriers": 7, "n_symbols": 1}, limits={"papr_db": 2})
    design = solved(instance, "decomposition", "sparse", "radar").design
    stored = np.fft.ifftshift(design.x, axes=1), design.positions
    assert "FFT's order" in crossval.verify(stored, instance, problem="radar").hints[0]


def test_a_header_with_other_names(fault):
    line = "export scenario.toml --paths paths.csv --out instance.json"
    code, result = fault("header-not-found", line)
    assert code == 2
    assert "found the columns user, power, phase, delay, aod_az, aod_el" in result["error"]


def test_a_header_without_any_known_name(tmp_path):
    (tmp_path / "a.csv").write_text("My paths\nUE;Pwr;ToA\n1;-80,5;3\n")
    with pytest.raises(InputError, match="found the columns ue, pwr, toa"):
        crossval.load_scenario(tmp_path / "a.csv")


def test_a_stored_null_subcarrier(fault):
    code, result = fault("null-subcarriers", "verify w.mat")
    assert code == 2
    assert "subcarrier 5 (counting from 1); null subcarriers are outside" in result["error"]
    assert "--scenario" not in result["error"]


@pytest.mark.parametrize(
    ("keys", "what"),
    [
        ({"comm": {"qam_order": 16}}, "QAM"),
        ({"comm": {"modulation": "16-QAM"}}, "QAM"),
        ({"comm": {"psk_order": "64QAM"}}, "QAM"),
        ({"symbols": POINTS * [1, 3]}, "QAM"),
        ({"ofdm": {"null_subcarriers": [2]}}, "null subcarriers"),
        ({"ofdm": {"n_guard": 2}}, "null subcarriers"),
        ({"symbols": POINTS * WITHOUT_DC[:, None]}, "null subcarriers"),
        ({"symbols": (POINTS**2).real * WITHOUT_DC[:, None]}, "null subcarriers"),
        ({"H": MATRICES * WITHOUT_DC}, "null subcarriers"),
        ({"sensing": {"target_deg": [10, 30]}}, "second target"),
        ({"sensing": {"n_targets": 2}}, "second target"),
        ({"sensing": {"target2_deg": 30}}, "second target"),
        ({"targets": [{"angle_deg": 10}, {"angle_deg": 30}]}, "second target"),
    ],
)
def test_what_is_outside_the_model(keys, what):
    with pytest.raises(InputError, match=f"{what} (is|are) outside the model") as caught:
        crossval.load_scenario(tiny_keys() | keys)
    assert "did you mean" not in str(caught.value)


def test_a_workspace_outside_the_model(tmp_path):
    flat = {"n_tx": 4, "n_subcarriers": 4, "n_symbols": 2, "H": MATRICES, "symbols": POINTS}
    np.savez(path := tmp_path / "a.npz", **flat, **{"comm.qam_order": 4})
    with pytest.raises(InputError, match="QAM is outside the model"):
        crossval.load_scenario(path)
    np.savez(path, **flat, n_targets=2)
    with pytest.warns(crossval.InputWarning, match="second target is outside the model"):
        crossval.load_scenario(path)


@pytest.mark.parametrize(
    "line", ["verify a.xlsx", "solve a.xlsx --solver zf", "export --paths a.xlsx --out a.json"]
)
def test_a_spreadsheet(cli, line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with zipfile.ZipFile("a.xlsx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/workbook.xml", "")
    assert "is a spreadsheet" in cli(*line.split())[2]
    Path("a.xlsx").write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600))
    assert "is a spreadsheet" in cli(*line.split())[2]


def test_a_filter_that_is_not_installed(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["positions"], shape = [0, 1, 2, 3], tiny().shape
        options = {"chunks": shape, "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("x", shape, complex, **options).id.write_direct_chunk((0, 0, 0), b"x")
    with pytest.raises(InputError, match="x is compressed with the HDF5 filter 32001"):
        crossval.load_design(path, scenario_keys(tiny()))
