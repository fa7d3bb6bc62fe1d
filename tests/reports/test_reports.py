import json
import math
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import ROOT, case_path, design_path, study_table, tiny_keys, write_study
from matplotlib.figure import Figure
from scipy import stats

import crossval
from crossval.report import run_findings, statistics
from crossval.report.run_findings import AT_PDD_ARRAY, ranked

pytestmark = pytest.mark.forking

SAVEFIG = Figure.savefig  # the real one, which conftest.py replaces
FAULTY = ROOT / "tests/data/plugins/faulty.py"
HOSTILE = "=1+1 <b>x</b> | _a_ $\\frac$ 100% & #{[λ"
SHORT_RAIL = {"n_tx": 3, "n_rx": 2, "aperture_wavelengths": 2}
COLUMNS = (
    "solver problem status islr_db feasible max_violation kkt_residual lower_bound_db gap_db "
    "verdict setup_seconds solve_seconds"
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The main job as a user starts it, so that standard output is the real one.

    Its proofs run against the real clock, so no test may ask how far they got.
    """
    folder = tmp_path_factory.mktemp("run")
    (folder / "s.json").write_text(json.dumps(tiny_keys(array=SHORT_RAIL, comm={"qos_db": 0})))
    arguments = (
        "-m crossval run s.json --json --positions dense --positions movable --solver "
        f"{FAULTY}:steered"
    )
    ended = subprocess.run(
        [sys.executable, *arguments.split()], cwd=folder, capture_output=True, check=True
    )
    return folder / "crossval-out", json.loads(ended.stdout)


def test_a_run_reports_the_referees_numbers(run):
    folder, printed = run
    table = pd.read_csv(folder / "results.csv")
    assert set(COLUMNS.split()) <= set(table) and len(table) == len(printed["rows"])
    for row in table.dropna(subset="design_file").itertuples():
        again = crossval.verify(
            folder / row.design_file, folder / row.scenario_file, problem=row.problem
        )
        assert (again.islr_db, again.feasible) == (pytest.approx(row.islr_db), row.feasible)
    feasible = table[table["feasible"]]
    assert (feasible["eigenvalue_bound_db"] <= feasible["lower_bound_db"]).all()
    assert (feasible["gap_db"] >= 0).all()
    assert crossval.check_certificate(folder / "certificates/movable.json").valid


def test_the_answer_comes_first_and_is_the_tables(run):
    _, printed = run
    rows = [row for row in printed["rows"] if row["problem"] == "isac" and row["feasible"]]
    best, fastest, proven, start, *rest = printed["findings"]
    assert f"{min(row['islr_db'] for row in rows):.2f} dB" in best
    assert "fastest" in fastest
    assert "No design on any array is below" in proven
    own = [r["islr_db"] for r in rows if r["solver"].startswith("pdd-ao") and r["array"] != "dense"]
    assert f"depends on its start by {np.ptp(np.round(own, 2)):.2f} dB" in start
    (moving,) = (sentence for sentence in rest if sentence.startswith("The best fixed array"))
    dense = min(row["global_gap_db"] for row in rows if row["array"] == "dense")
    assert 0 <= float(re.findall(r"at most ([\d.]+) dB", moving)[0]) - dense < 0.01
    text = " ".join(rest)
    assert "from dense and sparse alone" in text and "from 5 random arrays" in text
    assert "steered returned a design that is infeasible" in text
    assert "steered ended as crashed" in text


def test_a_run_leads_with_the_comparison(run):
    isac, radar = (
        pd.read_csv(run[0] / f"tables/{problem}-comparison.csv").set_index("solver")
        for problem in ("isac", "radar")
    )
    assert {"pdd-ao", "dinkelbach-socp*", "decomposition"} <= set(isac.index)
    assert set(radar.index) == {"pdd-ao", "eigen", "sdr*"}
    table = crossval.Results(run[0]).table.set_index(["problem", "array", "solver"]).sort_index()
    row = table.loc["isac", "dense", "pdd-ao"]
    shown = isac.loc["pdd-ao", ["dense islr_db", "dense gap_db", "dense seconds"]].tolist()
    seconds = row["setup_seconds"] + row["solve_seconds"]
    assert shown == pytest.approx([row["islr_db"], row["gap_db"], seconds])
    assert '<th colspan="4">dense array</th>' in (run[0] / "report.html").read_text("utf-8")
    assert r"\multicolumn{4}{c}{dense array}" in (run[0] / "tables/isac-comparison.tex").read_text()


def test_a_movable_row_shows_its_gap_over_all_positions(run):
    table = ranked(crossval.Results(run[0]).table).query("feasible and array == 'movable'")
    assert (table["proven_gap_db"] == table["islr_db"] - table["global_lower_bound_db"]).all()


def test_findings_split_the_shortfall():
    solvers, scores = ["pdd-ao", AT_PDD_ARRAY, "decomposition"], [-3.0, -3.5, -5.5]
    table = pd.DataFrame({"solver": solvers, "islr_db": scores, "positions": ["a", "a", "b"]})
    (sentence,) = run_findings._shares(table)
    assert re.findall(r"(?:gain|other) ([\d.]+) dB", sentence) == ["0.50", "2.00"]


def test_the_terminal_summary_fits_one_screen(cli, run, hostile, monkeypatch, tmp_path):
    monkeypatch.setattr("crossval.report.write._draw", lambda *_, **__: {"png": b""})
    for name, original in (("a", run[0]), ("b", hostile)):
        folder = shutil.copytree(original, tmp_path / name)
        *lines, path = cli("report", folder)[1].splitlines()
        assert len(lines) <= 22 and max(map(len, lines)) <= 100 and "report.html" in path


def test_an_infeasible_design_never_ranks_above_a_feasible_one(run):
    table = ranked(crossval.Results(run[0]).table)
    dense = table[(table["problem"] == "isac") & (table["array"] == "dense")]
    table.loc[dense.index[-1], "islr_db"] = -99
    again = ranked(table).query("problem == 'isac' and array == 'dense'")
    assert again["feasible"].iloc[0] and again["islr_db"].iloc[-1] == -99
    assert again["above_best_db"].min() == 0


def test_the_page_is_self_contained(run):
    page = (run[0] / "report.html").read_text(encoding="utf-8")
    assert page.count('<p class="answer">') == 4
    assert page.index("The best design") < page.index("<table") < page.index("<img")
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "numpy" in page and "cores" in page


def test_an_infeasible_scenario_is_a_finding(cli, tmp_path):
    code, out, _ = cli("run", case_path("infeasible"), "--positions", "virtual", "--out", tmp_path)
    assert code == 1 and "times the budget of 10 W" in " ".join(out.split())


def test_solve_then_verify(cli, tmp_path):
    common = (case_path("bright"), "--positions", "0,3,6,9,12,15", "--json")
    code, solved, _ = cli(
        "solve",
        *common,
        "--solver",
        "pdd-ao",
        "--start",
        design_path("bright", "virtual"),
        "--out",
        tmp_path / "d.mat",
    )
    assert code == 0 and set(COLUMNS.split()) <= set(solved)
    code, verified, _ = cli(
        "verify", tmp_path / "d.mat", "--scenario", case_path("bright"), "--json"
    )
    assert (code, verified["islr_db"], verified["rank"]) == (0, solved["islr_db"], 6)
    code, skipped, _ = cli("solve", *common, "--solver", "eigen")
    assert code == 2 and "--problem radar" in skipped["message"]


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    solvers = [
        {"name": "decomposition", "label": HOSTILE},
        {"name": f"{FAULTY}:raises", "label": "_raises"},
    ]
    study = write_study(folder, solvers=solvers, title=HOSTILE, sweep={"comm.qos_db": [0, 60]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "savefig", SAVEFIG)
        return crossval.run_study(study, folder / "out").folder


def test_names_and_messages_stay_text(hostile):
    page, markdown = (
        (hostile / name).read_text(encoding="utf-8") for name in ("report.html", "report.md")
    )
    assert "<script>" not in page + markdown and "<b>" not in page + markdown
    assert "&lt;b&gt;x" in page and r"\| \_a\_" in markdown
    assert set(pd.read_csv(hostile / "results.csv")["solver"]) == {f"'{HOSTILE}", "_raises"}
    assert r"\textbackslash{}input\{x\}\_\$" in (hostile / "tables/failures.tex").read_text(
        encoding="utf-8"
    )
    assert b"/Subtype /Image" not in (hostile / "figures/sweep-comm.qos_db.pdf").read_bytes()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_latex_tables_compile(hostile):
    inputs = "\n\n".join(
        rf"\input{{tables/{path.name}}}" for path in (hostile / "tables").glob("*.tex")
    )
    (hostile / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    )
    assert (
        subprocess.run(
            ["pdflatex", "-halt-on-error", "all.tex"], cwd=hostile, capture_output=True, check=False
        ).returncode
        == 0
    )


def test_statistics_count_failures():
    first, second = [-3.0, -4.0, -5.5, -9.0], [-2.0, -3.5, -4.0, -20.0]
    table = pd.DataFrame(
        {
            "solver": ["a"] * 4 + ["b"] * 4,
            "seed": [0, 1, 2, 3] * 2,
            "objective_db": first + second,
            "feasible": [True] * 7 + [False],
        }
    ).assign(
        problem="isac",
        array="dense",
        status="solved",
        claimed_success=True,
        gap_db=1.0,
        global_gap_db=2.0,
        setup_seconds=1.0,
        solve_seconds=2.0,
        load_seconds=5.0,
        seconds_to_target=math.nan,
        time_limit_s=63.0,
    )
    cells = statistics.scored(table, [])
    summary = statistics.summary(cells, []).set_index("solver")
    assert summary.loc["b", ["claimed", "verified", "score_db_50", "score_db_90"]].tolist() == [
        1,
        0.75,
        -2.75,
        math.inf,
    ]
    assert summary.loc["a", "score_db_10"] == pytest.approx(np.quantile(first, 0.1))
    assert summary["mean_seconds"].tolist() == pytest.approx([3, 7])
    pair = statistics.paired_differences(cells, []).iloc[0]
    assert (pair["low"], pair["high"]) == pytest.approx(
        tuple(stats.ttest_rel(first[:3], second[:3]).confidence_interval())
    )
    assert (pair["pairs"], pair["first_failed"], pair["second_failed"]) == (3, 0, 1)
    assert statistics.time_ratios(cells, []).tolist() == [1] * 7 + [math.inf]


def test_a_stored_sweep_over_numbers_and_lists(fault):
    code, result = fault("mixed-sweep", "study study.toml --out out")
    assert code == 0
    assert [row["limits.antenna_w"] for row in result["rows"]] == [4, "[5, 2, 5]"]


@pytest.mark.parametrize(
    ("sweep", "labels"),
    [
        ({"limits.papr_db": [None, 9]}, ["none", "9"]),
        ({"limits": [{}, {"papr_db": 9}]}, ["{}", "{'papr_db': 9}"]),
    ],
)
def test_no_swept_value_is_lost_from_the_figure(sweep, labels, tmp_path):
    study = {"scenario": tiny_keys(), "solvers": ["zf"], "positions": ["dense"], "sweep": sweep}
    study_table(study, tmp_path)
    figure = crossval.plot.report_figure(crossval.Results(tmp_path), f"sweep-{next(iter(sweep))}")
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == labels
