import io
import struct
import zipfile

import h5py
import numpy as np
import pytest
from cases import REFERENCE, SHARED, best_known, case, case_path, random_design, tiny
from scipy.io import savemat
from writers import octave, save_v73

import crossval
from crossval import Design, InputError
from crossval.files.containers.formats import read_variables
from crossval.files.containers.selection import walk

INSTANCE, DESIGN = case("bright"), best_known("bright", "virtual")
X, POSITIONS = DESIGN.x, DESIGN.positions
ISLR_DB = REFERENCE["bright"]["virtual"]["isac_db"]
WAVELENGTH_M = 299_792_458 / 24e9


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


WRITERS = {
    "npz": save_npz,
    "v5": savemat,
    "v7": lambda path, variables: savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}
FORMS = {
    "cube": {"x": X, "positions": POSITIONS},
    "X_RE": {"X_RE": X.reshape(6, -1, order="F"), "positions": POSITIONS[:, None]},
    "vector": {"x": X.reshape(-1, 1, order="F"), "positions": POSITIONS[None]},
    "single": {"x": X.astype(np.complex64), "positions": POSITIONS.astype(np.float32)},
    "integers": {"x": X, "positions": POSITIONS.astype(np.uint8)},
    "struct": {"other": np.ones(3), "result": {"X": X, "positions": POSITIONS}},
}


@pytest.mark.parametrize(
    ("writer", "form"), [(w, f) for w in WRITERS for f in FORMS if (w, f) != ("npz", "struct")]
)
def test_one_design_in_every_form(tmp_path, writer, form):
    WRITERS[writer](tmp_path / "design.mat", FORMS[form])
    result = crossval.verify(tmp_path / "design.mat", INSTANCE)
    assert result.verdict == "feasible"
    assert result.islr_db == pytest.approx(ISLR_DB, abs=1e-5 if form == "single" else 1e-7)


def test_files_written_by_octave(tmp_path):
    crossval.save_design(tmp_path / "in.mat", DESIGN)
    script = """load in.mat; note = 'text'; c = {1, struct('x', 2)}; positions = 0:3:15;
        save text.mat note c x positions;
        save -v6 v6.mat note c x positions; save -v7 v7.mat note c x positions;
        r.c = c; r.note = note; r.x = x; r.positions = positions';
        save struct.mat r; save -v7 struct7.mat r;
        x = reshape(x, 6, []); save matrix.mat x positions;
        x = single(x(:)); save single.mat x positions"""
    octave(script, tmp_path)
    for name in ("text", "v6", "v7", "struct", "struct7", "matrix", "single"):
        result = crossval.verify(tmp_path / f"{name}.mat", INSTANCE)
        assert result.feasible and result.islr_db == pytest.approx(ISLR_DB, abs=1e-5), name


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the files written by MATLAB")
def test_files_written_by_matlab():
    folder = SHARED / "matlab-files"
    for version in ("v6", "v7", "v7.3"):
        values = read_variables(folder / version / "complex.mat")["imaginary"].load()
        np.testing.assert_array_equal(values, [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]])
    for name in ("array.mat", "struct.mat"):
        old, new = (
            {v.name: v for v in walk(read_variables(folder / version / name), into_arrays=True)}
            for version in ("v7", "v7.3")
        )
        assert {k: v.kind for k, v in old.items()} == {k: v.kind for k, v in new.items()}
        numeric = [key for key, variable in old.items() if variable.is_numeric]
        assert len(numeric) >= 3
        for key in numeric:
            np.testing.assert_array_equal(old[key].load(), new[key].load())


def test_trailing_axes_dropped(tmp_path):
    instance = tiny(ofdm={"n_symbols": 1})
    design = random_design(instance)
    savemat(tmp_path / "d.mat", {"x": design.x[:, :, 0], "positions": design.positions})
    np.testing.assert_array_equal(crossval.load_design(tmp_path / "d.mat", instance).x, design.x)


def test_options_name_what_the_file_leaves_open(cli, tmp_path):
    savemat(tmp_path / "d.mat", {"W": X.transpose(1, 2, 0), "d_T": POSITIONS * WAVELENGTH_M})
    command = ["verify", tmp_path / "d.mat", "--scenario", case_path("bright"), "--json"]
    for option, value in (
        ("--x-name", "W"),
        ("--positions-name", "d_T"),
        ("--axes", "subcarrier,symbol,antenna"),
    ):
        code, result, _ = cli(*command)
        assert code == 2 and option in result["error"]
        command += [option, value]
    code, result, _ = cli(*command)
    assert code == 1 and "metres" in result["hints"][0]
    code, result, _ = cli(*command, "--positions-unit", "metres")
    assert code == 0 and result["islr_db"] == pytest.approx(ISLR_DB, abs=1e-7)


def test_two_candidates_are_ambiguous(tmp_path):
    savemat(tmp_path / "d.mat", {"old": FORMS["cube"], "new": FORMS["cube"] | {"x": 2 * X}})
    with pytest.raises(InputError, match="ambiguous"):
        crossval.load_design(tmp_path / "d.mat", INSTANCE)
    np.testing.assert_array_equal(
        crossval.load_design(tmp_path / "d.mat", INSTANCE, x_name="new.x").x, 2 * X
    )


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (Design(X.conj(), POSITIONS), ["conjugated"]),
        (Design(X / 4, POSITIONS), ["scaled by 4"]),
        (
            Design(X.swapaxes(1, 2).reshape(X.shape, order="F"), POSITIONS),
            ["antenna,symbol,subcarrier"],
        ),
        (Design(X.ravel().reshape(X.shape, order="F"), POSITIONS), ["symbol,subcarrier,antenna"]),
        (Design(X, POSITIONS + 1), ["first antenna"]),
        (Design(X.conj(), POSITIONS * WAVELENGTH_M), ["metres", "conjugated"]),
    ],
)
def test_a_slip_is_named_and_the_verdict_stands(design, words):
    result = crossval.verify(design, INSTANCE)
    assert result.verdict == "infeasible" and len(result.hints) == 1
    assert all(word in result.hints[0] for word in words)


def test_no_hint_without_a_slip_and_one_for_single_precision():
    assert crossval.verify(random_design(INSTANCE), INSTANCE).hints == ()
    design = best_known("psk8", "movable")
    result = crossval.verify(Design(design.x, design.positions.astype(np.float32)), case("psk8"))
    assert result.verdict == "infeasible" and "single precision" in result.hints[0]


@pytest.mark.parametrize("writer", WRITERS)
def test_damaged_files_get_one_message(cli, tmp_path, writer):
    path = tmp_path / "d.mat"
    WRITERS[writer](path, FORMS["cube"])
    whole = path.read_bytes()
    for content in (
        b"",
        b"hello\n",
        whole[:3],
        whole[:100],
        whole[:200],
        whole[: len(whole) // 2],
        whole[:-9],
    ):
        path.write_bytes(content)
        code, out, err = cli("verify", path, "--scenario", case_path("bright"))
        assert (code, out, err.count("\n")) == (2, "", 1) and "d.mat" in err


@pytest.mark.parametrize("writer", ["npz", "v5", "v7"])
def test_flipped_header_bytes_never_escape_as_another_error(tmp_path, writer):
    path, rng, refused = tmp_path / "d.mat", np.random.default_rng(0), 0
    WRITERS[writer](path, FORMS["cube" if writer == "npz" else "struct"])
    whole = path.read_bytes()
    for _ in range(150):
        content = bytearray(whole)
        content[rng.integers(100, 420)] = rng.integers(256)
        path.write_bytes(content)
        try:
            assert crossval.load_design(path, INSTANCE).x.shape == INSTANCE.shape
        except InputError:
            refused += 1
    assert refused > 20


def _huge_npz(path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("x.npy", header.getvalue())


def _huge_v5(path):
    savemat(path, {"s": FORMS["cube"]})
    path.write_bytes(
        path.read_bytes().replace(
            struct.pack("<3i", *X.shape), struct.pack("<3i", 10**4, 10**4, 10**4)
        )
    )


def _huge_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("x", (10**6, 10**6), float, chunks=(10, 10))


def _huge_text(path):
    path.write_text("# name: x\n# type: matrix\n# rows: 1000000\n# columns: 1000000\n 1\n")


@pytest.mark.parametrize("write", [_huge_npz, _huge_v5, _huge_v73, _huge_text])
def test_a_huge_declared_array_is_refused_unread(tmp_path, write):
    write(tmp_path / "d.mat")
    with pytest.raises(InputError, match="size limit"):
        crossval.load_design(tmp_path / "d.mat", INSTANCE)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.savez(tmp_path / "d.npz", x=np.full(X.shape, Trap()), positions=POSITIONS)
    with pytest.raises(InputError, match="unpickled"):
        crossval.load_design(tmp_path / "d.npz", INSTANCE)
    assert not (tmp_path / "sprung").exists()


def test_nan_and_newer_versions_are_refused(tmp_path):
    for changes, cause in (({"x": X * np.nan}, "NaN"), ({"crossval_version": 2}, "newer")):
        np.savez(tmp_path / "d.npz", **FORMS["cube"] | changes)
        with pytest.raises(InputError, match=cause):
            crossval.load_design(tmp_path / "d.npz", INSTANCE)
