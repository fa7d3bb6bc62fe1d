"""Functions as solvers, results and pairs as designs, short summaries, and plots."""

import dataclasses
import functools
import importlib
import inspect
import re
import threading

import numpy as np
import pytest
from cases import ROOT, solved, study_table, tiny, tiny_keys
from matplotlib.figure import Figure

import crossval
from crossval.testing import assert_feasible, assert_near_optimal, assert_no_regression

pytestmark = pytest.mark.forking

INSTANCE = tiny()


@functools.cache
def _result():
    found = solved(INSTANCE, "pdd-ao", "sparse")
    return crossval.Result(
        found.design, {"solver": "<b>", "problem": "isac"} | found.row, found.history
    )


def _scaled(factor):
    x = _result().design.x
    return lambda instance, positions, seed, more=1: (factor * more * x, positions)


def test_a_lambda_with_its_closure_and_options():
    result = crossval.solve(INSTANCE, _scaled(2), "sparse", options={"more": 0.5})
    assert (result.row["solver"], result.feasible) == ("lambda", True)
    assert result.islr_db == pytest.approx(_result().islr_db)


def test_a_function_is_sent_as_it_is_in_memory(tmp_path, monkeypatch):
    (tmp_path / "edited.py").write_text("WORD = 'file'\ndef zf(*_):\n    raise KeyError(WORD)\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("edited")
    module.WORD = "memory"
    result = crossval.solve(INSTANCE, module.zf, "dense")
    assert result.message == "KeyError: 'memory' (in zf, edited.py, line 3)"
    assert (result.row["solver"], result.row["built_in"]) == ("zf (your function)", False)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        (functools.partial(print, threading.Lock()), "cannot be sent"),
        (3, "name or a function"),
        (dict, "Pass an object"),
    ],
)
def test_what_cannot_be_a_solver_is_refused(solver, cause):
    with pytest.raises(crossval.InputError, match=cause):
        crossval.solve(INSTANCE, solver)


def test_a_study_of_functions_resumes_and_notices_a_changed_closure(tmp_path):
    def run(factor):
        solvers = [{"name": _scaled(factor), "label": "mine"}]
        study = {
            "scenario": INSTANCE,
            "solvers": solvers,
            "positions": ("sparse",),
            "seeds": range(1),
        }
        return study_table(study, tmp_path).iloc[0]

    first, again, louder = run(1), run(1), run(3)
    assert (first["key"], first["solve_seconds"]) == (again["key"], again["solve_seconds"])
    assert first["feasible"] and not louder["feasible"]


def test_an_instance_cannot_be_drawn_again(tmp_path):
    with pytest.raises(crossval.InputError, match="already drawn"):
        crossval.run_study({"scenario": INSTANCE, "solvers": ["zf"], "seeds": [0, 1]}, tmp_path)


def test_a_gate_on_a_function(tmp_path, cli):
    def study(factor):
        return {"scenario": tiny_keys(), "solvers": [_scaled(factor)], "positions": ["sparse"]}

    crossval.record_baseline(study(1), baseline := tmp_path / "baseline.json", probes=0)
    assert "Passed: 1 unchanged" in repr(assert_no_regression(baseline, study=study(1)))
    with pytest.raises(AssertionError, match="lost feasibility"):
        assert_no_regression(baseline, study=study(3))
    with pytest.warns(crossval.InputWarning, match=r"its \.passed is False"):
        assert crossval.check_baseline(baseline, study=study(3))
    with pytest.warns(crossval.InputWarning) as caught:
        crossval.record_baseline(study(3), baseline, probes=0)
    assert "now accepts these losses:\nlost feasibility" in str(caught[0].message)
    code, _, error = cli("check", baseline)
    assert code == 2 and "recorded from a dict" in error


def test_a_gate_without_a_feasible_design_warns_and_says_why(tmp_path):
    study = {"scenario": tiny_keys(), "solvers": [_scaled(3)], "positions": ["sparse"]}
    with pytest.warns(crossval.InputWarning, match=r"(?s)violates power.*compares no ISLR"):
        crossval.record_baseline(study, tmp_path / "baseline.json", probes=0)
    with pytest.warns(crossval.InputWarning, match="compares no ISLR"):
        assert_no_regression(tmp_path / "baseline.json", study=study)


@pytest.mark.parametrize(
    ("solver", "options", "cause"),
    [
        (lambda instance, positions: 0, {}, "called with (instance, positions, seed), but takes"),
        (_scaled(1), {"less": 1}, "called with (instance, positions, seed, less=...)"),
        (lambda _, positions, seed: crossval.steering(positions, 10), {}, "choose the positions"),
        (f"{ROOT}/examples/my_solver.py:slove", {}, "my_solver.py has no function slove"),
    ],
)
def test_a_beginners_mistake_is_named(solver, options, cause):
    message = crossval.solve(INSTANCE, solver, options=options).message
    assert cause in message and "plugins.py" not in message


def test_a_study_is_no_scenario_and_no_baseline(cli):
    study = ROOT / "examples/gate.toml"
    assert "a study and not a scenario" in cli("bound", study)[2]
    assert "a study, not a baseline" in cli("check", study)[2]


def test_zero_forcing_on_the_channel_is_the_built_in_one():
    design = solved(INSTANCE, "zf", "sparse").design
    received = np.einsum("kin,inm->knm", crossval.channel(INSTANCE, design.positions), design.x)
    np.testing.assert_allclose(received / abs(received).mean(), 1j**INSTANCE.symbols, atol=1e-9)


def test_a_design_for_the_conjugated_channel_gets_a_hint():
    users = tuple(user.with_signs(True, True) for user in INSTANCE.users)
    conjugated = dataclasses.replace(INSTANCE, users=users)
    design = solved(conjugated, "decomposition", "sparse").design
    channels = (crossval.channel(which, design.positions) for which in (conjugated, INSTANCE))
    np.testing.assert_allclose(next(channels), next(channels).conj())
    (hint,) = crossval.verify(design, INSTANCE).hints
    assert "each user's channel were conjugated" in hint


_TAKE_AN_INSTANCE = [
    function
    for function in (getattr(crossval, name) for name in crossval.__all__)
    if inspect.isfunction(function) and "instance" in inspect.signature(function).parameters
]


@pytest.mark.parametrize("function", _TAKE_AN_INSTANCE)
def test_a_scenario_in_place_of_an_instance_is_named(function):
    design = _result().design
    given = {"instance": "scenario.toml", "design": design, "weak": crossval.Target(0, 1, 0)}
    parameters = inspect.signature(function).parameters.values()
    needed = [given.get(p.name, design.positions) for p in parameters if p.default is p.empty]
    with pytest.raises(crossval.InputError, match="expected an Instance, not a str"):
        function(*needed)


def test_positions_that_are_no_numbers_are_named():
    with pytest.raises(crossval.InputError, match="numbers in wavelengths, not a str"):
        crossval.channel(INSTANCE, "sparse")
    with pytest.raises(crossval.InputError, match="numbers in wavelengths"):
        crossval.steering(INSTANCE, 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('solver = ["zf"]', "unknown key solver (and 1 more); did you mean solvers?"),
        ("[comm]\nn_users = 3", "is a scenario, not a study"),
        ('solvers = ["zf"]\n[scenario]\nseeds = [1]', "move that line above [scenario]"),
    ],
)
def test_a_slip_in_a_study_file_is_named(text, cause, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(crossval.InputError, match=re.escape(cause)):
        crossval.record_baseline(tmp_path / "study.toml", tmp_path / "baseline.json")


def test_a_missing_file_is_reported_with_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(crossval.InputError, match=f"working folder is .*{tmp_path.name}"):
        assert_no_regression("gate.json")


def test_a_design_without_its_scenario_gets_a_short_answer(cli, tmp_path):
    crossval.save_design(tmp_path / "mine.npz", _result())
    code, _, error = cli("verify", tmp_path / "mine.npz")
    assert code == 2 and "holds only a design. Name its scenario with --scenario" in error


def test_a_misspelt_function_gives_no_traceback_of_our_own_code():
    result = crossval.solve(INSTANCE, f"{ROOT / 'examples/my_solver.py'}:slove", "dense")
    assert "has no function slove" in result.message and not result.traceback


def test_a_hint_is_printed_whole():
    design = _result().design
    verification = crossval.verify((design.x.conj(), design.positions), INSTANCE)
    assert verification.hints[0] in " ".join(repr(verification).split())


def _failing(instance, positions, seed):
    return np.ones(2) @ np.ones(3)


def test_the_helpers_show_a_plug_ins_own_error(tmp_path):
    expected = r"(?s)crashed: ValueError: matmul.*Traceback.*np.ones\(2\) @ np.ones\(3\)"
    with pytest.raises(AssertionError, match=expected):
        assert_feasible(_failing, INSTANCE, positions="dense")
    result = crossval.solve(INSTANCE, _failing)
    for subject in (result, result.design):
        with pytest.raises(AssertionError, match=expected):
            assert_near_optimal(subject, INSTANCE)
    with pytest.raises(crossval.InputError, match=r"no design\. ValueError: matmul"):
        crossval.verify(result, INSTANCE)
    table = study_table({"scenario": tiny_keys(), "solvers": [_failing]}, tmp_path)
    assert crossval.Results(tmp_path).traceback(table["key"][0]) == result.traceback


def _takes_a_design(name):
    item = getattr(crossval, name)
    return inspect.isfunction(item) and "design" in inspect.signature(item).parameters


@pytest.mark.parametrize("name", [*filter(_takes_a_design, crossval.__all__)])
def test_a_result_or_a_pair_stands_for_a_design(name, tmp_path):
    design, target = _result().design, crossval.Target(0, 1, 1)
    if name == "factor_ambiguity":
        design = crossval.compress_to_rank_one(INSTANCE, design)
    known = {
        "instance": INSTANCE,
        "scenario": INSTANCE,
        "path": tmp_path / "design.npz",
        "positions": design.positions + 0.1,
        "ratio": 1.0,
        **({"trials": 2} if name == "robustness" else {}),
        "targets": [target],
        "weak": target,
        "echo": np.ones((4, 4, 2)),
    }
    parameters = inspect.signature(function := getattr(crossval, name)).parameters
    arguments = {key: value for key, value in known.items() if key in parameters}
    forms = design, (design.x, list(design.positions)), crossval.Result(design, {}, {})
    first, *others = (function(design=form, **arguments) for form in forms)
    for other in others:
        if name == "robustness":
            assert other.equals(first)
        else:
            np.testing.assert_equal(
                getattr(other, "__dict__", other), getattr(first, "__dict__", first)
            )


@pytest.mark.parametrize("given", [("x", [0]), ([[1], [1, 2]], [0]), (1, 2, 3), None])
def test_what_is_no_design_is_refused(given, tmp_path):
    with pytest.raises(crossval.InputError):
        crossval.save_design(tmp_path / "design.npz", given)


def test_objects_print_in_a_few_lines(tmp_path):
    proof = crossval.bound(INSTANCE, "dense", out=(path := tmp_path / "proof.json"))
    study_table(
        {"scenario": tiny_keys(), "solvers": ["zf"], "positions": ["dense"]}, tmp_path / "o"
    )
    objects = [
        crossval.load_scenario({"array": {"n_tx": 40}}),
        _result(),
        _result().design,
        crossval.verify(_result(), INSTANCE),
        proof,
        crossval.check_certificate(path),
        crossval.Audit(False, "Not proven: " + "long " * 500),
        crossval.Results(tmp_path / "o"),
    ]
    for item in objects:
        text, page = repr(item), item._repr_html_()
        assert text.startswith(type(item).__name__) and len(text) < 1200 and text.count("\n") < 15
        assert "<table>" in page and "<b>" not in page
    (printed,) = (line.split() for line in repr(proof).splitlines() if "lower_bound_db" in line)
    assert 0 <= proof.lower_bound_db - float(printed[1]) < 1e-4 and "these" in printed


def test_the_plots_show_the_design():
    design, plot = _result().design, crossval.plot
    for draw in (plot.ambiguity, plot.constellation, plot.envelopes):
        assert isinstance(draw(_result(), INSTANCE), Figure)
    rail = plot.positions({"a": design, "b": (design.x, design.positions / 2)}, INSTANCE).axes[0]
    np.testing.assert_allclose(rail.lines[3].get_xdata(), design.positions / 2)
    bars = plot.antenna_powers(design, INSTANCE).axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(_result().row["power_w"])
    curve = plot.convergence(_result()).axes[0].lines[0]
    assert list(curve.get_ydata()) == _result().history["islr_db"]


def test_the_figures_of_a_report(tmp_path):
    sweep = {"comm.qos_db": np.array([0, 3])}
    study_table(
        {"scenario": tiny_keys(), "solvers": "zf", "positions": "dense", "sweep": sweep}, tmp_path
    )
    results = crossval.Results(tmp_path)
    names = {"profiles", "sweep-comm.qos_db", "time-to-target"}
    assert set(crossval.plot.report_figures(results)) == names
    (ax,) = crossval.plot.report_figure(results, "sweep-comm.qos_db").axes
    assert ax.get_xlabel() == "QoS Γ (dB)"
    with pytest.raises(crossval.InputError, match=r"it has .*profiles"):
        crossval.plot.report_figure(results, "roc")


@dataclasses.dataclass
class _Fixed:
    """With fields to compare, it has no hash."""

    x: np.ndarray

    def __call__(self, instance, positions, seed):
        return self.x, positions


def test_run_takes_a_callable_object(tmp_path, monkeypatch):
    monkeypatch.setattr("crossval.study.run_plan._SOLVERS", ())
    mine = _Fixed(_result().design.x)
    results = crossval.run(INSTANCE, tmp_path, positions="sparse", extra_solvers=[mine, mine])
    assert list(results.table.query("solver == '_Fixed'")["feasible"]) == [True]
