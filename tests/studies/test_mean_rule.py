"""The gate on random solvers, and on further columns."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import write_study
from scipy import stats

import crossval
from crossval.gate.means import mean_changes
from crossval.gate.outcome import Outcome
from crossval.gate.rules import Rules, compare

pytestmark = pytest.mark.forking

NOISY = """
import numpy as np

def solve(instance, positions, seed):
    rng = np.random.default_rng(STREAM)
    beam = np.exp(2j * np.pi * positions * np.sin(np.deg2rad(instance.target_deg)))
    x = beam[:, None, None] * (1 + RIPPLE * rng.random(instance.shape[1:]))
    return x * np.sqrt(instance.max_power_w) / np.linalg.norm(x), positions
"""


def _write(folder, stream="[seed, 0]", ripple=0.5):
    (folder / "mine.py").write_text(NOISY.replace("STREAM", stream).replace("RIPPLE", str(ripple)))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("random")
    _write(folder)
    study = write_study(folder, solvers=["mine.py:solve"], problem="radar", seeds=[*range(6)])
    crossval.record_baseline(study, folder / "baseline.json", probes=1)
    return folder


def test_another_random_stream_passes_only_by_the_mean(cli, project):
    _write(project, stream="[seed, 1]")
    code, each, _ = cli("check", project / "baseline.json", "--json")
    assert code == 1
    changes = [change["change_db"] for change in each["changes"]]
    (mean,) = each["means"]
    interval = stats.ttest_1samp(changes, 0).confidence_interval()
    assert (mean["low_db"], mean["high_db"]) == pytest.approx(tuple(interval))
    code, out, _ = cli("check", project / "baseline.json", "--rule", "mean")
    assert code == 0
    assert "would fail 9 of 10 checks" in out


def test_a_clear_loss_fails_and_is_in_every_output(cli, project, tmp_path):
    _write(project, ripple=3)
    files = "--summary", tmp_path / "s.md", "--junit", tmp_path / "j.xml"
    metric = "--metric", "range_doppler_islr_db"
    code, out, _ = cli("check", project / "baseline.json", "--rule", "mean", *files, *metric)
    assert code == 1
    assert "Means: 2 worse" in out
    assert (tmp_path / "s.md").read_text().count("| worse |") == 2
    assert len(ElementTree.parse(tmp_path / "j.xml").findall("testcase/failure")) == 2


@pytest.mark.parametrize("rule", ["each", "mean"])
def test_a_solver_that_begins_to_ignore_its_seed_fails(project, rule):
    _write(project, stream="None")
    gate = crossval.check_baseline(project / "baseline.json", rule=rule)
    assert "new scatter" in {change.kind for change in gate.regressions}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rule": "median"}, "each or mean"),
        ({"metrics": ["solve_seconds"]}, "Use --time-ratio"),
        ({"summary": "mine.py"}, "is an input"),
        ({"rule": "mean", "study": {"solvers": ["zf"], "seeds": [0, 1, 2]}}, "at least 5 seeds"),
    ],
)
def test_what_a_check_refuses(project, monkeypatch, arguments, message):
    monkeypatch.chdir(project)
    with pytest.raises(crossval.InputError, match=message):
        crossval.check_baseline("baseline.json", **arguments)


def test_a_baseline_without_metrics_cannot_gate_one(project, tmp_path):
    keys = json.loads((project / "baseline.json").read_text())
    for cell in keys["cells"]:
        del cell["metrics"]
    (tmp_path / "old.json").write_text(json.dumps(keys | {"version": 1}))
    with pytest.raises(crossval.InputError, match="recorded without papr_db"):
        crossval.check_baseline(
            tmp_path / "old.json", study=project / "study.toml", metrics=["papr_db"]
        )


@pytest.mark.parametrize("solvers", [1, 3, 6])
def test_false_alarms_are_rare_and_a_loss_of_one_deviation_is_seen(solvers):
    rng, checks, alarms, seen = np.random.default_rng(solvers), 500, 0, 0
    for _ in range(checks):
        groups = {(str(n), ""): rng.normal(0, 0.5, 20) for n in range(solvers)}
        alarms += any(mean.kind == "worse" for mean in mean_changes(groups, 0.02))
        groups["0", ""] += 0.5
        seen += mean_changes(groups, 0.02)[0].kind == "worse"
    assert alarms <= 0.05 * checks
    assert seen >= 0.9 * checks


def test_the_detectable_loss_is_seen_nine_times_in_ten():
    (mean,) = mean_changes({("a", ""): np.linspace(-1, 1, 20)}, 0.02)
    draws = np.random.default_rng(0).normal(
        mean.detectable_db, np.linspace(-1, 1, 20).std(ddof=1), (1000, 20)
    )
    seen = [mean_changes({("a", ""): draw}, 0.02)[0].kind == "worse" for draw in draws]
    assert np.mean(seen) == pytest.approx(0.9, abs=0.03)


def _outcomes(values, **more):
    keys = {"instance": "i", "status": "solved", "relative_time": 1.0} | more
    return [
        Outcome(cell={"solver": "a", "seed": seed}, feasible=v is not None, objective_db=v, **keys)
        for seed, v in enumerate(values)
    ]


@pytest.mark.parametrize(
    ("now", "kinds"),
    [
        ([0.01] * 6, []),
        ([0.03] * 6, ["worse"]),
        ([1, -1, 1, -1, 1, 0], []),
        ([-5, -5, -5, -5, -5, None], ["lost feasibility"]),
    ],
)
def test_what_fails_by_the_mean(now, kinds):
    gate, _ = compare(_outcomes([0.0] * 6), _outcomes(now), Rules(rule="mean"))
    assert [change.kind for change in gate.regressions] == kinds


def test_too_few_feasible_seeds_are_judged_one_by_one():
    before, now = _outcomes([0, 0, None, None, None]), _outcomes([1, -1, None, None, None])
    assert [c.kind for c in compare(before, now, Rules(rule="mean"))[0].regressions] == ["worse"]


@pytest.mark.parametrize(
    ("now", "is_accepted"), [([1, -1, 1, -1, 1, -1], False), ([-1, -1, -1, -1, -1, 0.1], True)]
)
def test_an_update_takes_all_seeds_or_none(now, is_accepted):
    before = _outcomes([0.0] * 6)
    accepted = compare(before, _outcomes(now), Rules(rule="mean"))[1]
    assert accepted == (_outcomes(now) if is_accepted else before)


@pytest.mark.parametrize(
    ("metric", "before", "now", "kind"),
    [
        ("papr_db", 8.0, 8.5, "worse"),
        ("ci_margin", 2.0, 1.5, "worse"),
        ("ci_margin", 2.0, 2.5, "improved"),
        ("pointing_error_deg", -0.1, -0.5, "worse"),
        ("peak_range_sidelobe_db", -300.0, -280.0, "unchanged"),
    ],
)
def test_each_metric_knows_which_way_is_worse(metric, before, now, kind):
    recorded = _outcomes([0.0], metrics={metric: before})
    gate, (accepted,) = compare(
        recorded, _outcomes([0.01], metrics={metric: now}), Rules(metrics=(metric,))
    )
    assert [change.kind for change in gate.changes] == ["unchanged", kind]
    assert accepted.objective_db == 0
    assert accepted.metrics[metric] == (now if kind == "improved" else before)
