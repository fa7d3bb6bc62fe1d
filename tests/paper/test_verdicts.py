"""The rule for the paper's claims is the same in both directions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from crossval.cli.screen import print_screen
from crossval.paper import conclusions, verdicts
from crossval.paper.claim import Claim
from crossval.paper.readings import UNIFORM_START, Readings, Role
from crossval.paper.verdicts import AGREES, DIFFERS, DRAW, verdict

pytestmark = pytest.mark.renders

MAIN = Readings("main", Role.MAIN, "", "", False)


def _claim(relation, paper, values, **more):
    values = pd.Series(values, dtype=float)
    return Claim("id", "statement", "quantity", "dB", values, relation, paper, 1.0, **more)


def _row(claim, role=None, values=None, name="other"):
    measured = [(MAIN, claim)]
    if role:
        other = replace(claim, values=pd.Series(values, dtype=float))
        measured.append((replace(MAIN, name=name, role=role, setting="the knob"), other))
    return verdicts.claims_table([measured]).iloc[0]


def test_the_rule_can_give_every_verdict():
    given = {
        AGREES: _row(_claim(">", 0, [1] * 8 + [-1] * 2)),
        DIFFERS: _row(_claim(">", 0, [-1] * 8 + [1] * 2)),
        DRAW: _row(_claim(">", 0, [1, 1, -1, -1] * 3)),
        verdicts.CONFLICT: _row(_claim(">", 0, [-1] * 10), Role.IN_PAPER, [1] * 10),
        verdicts.FITTED: _row(_claim("=", 5, [5] * 10, fitted=True)),
        verdicts.TOO_FEW: _row(_claim(">", 0, [1] * 9)),
        verdicts.NOT_MEASURED: _row(_claim(">", 0, [np.nan] * 10)),
    }
    assert [row["verdict"] for row in given.values()] == list(given)


@pytest.mark.parametrize("seed", range(4))
def test_a_claim_and_its_opposite_cannot_both_agree(seed):
    rng, mirrored, seen = np.random.default_rng(seed), {AGREES: DIFFERS, DIFFERS: AGREES}, set()
    for _ in range(60):
        values = np.round(rng.normal(rng.normal(0, 2), rng.uniform(0, 2), rng.integers(5, 40)))
        own, opposite, reverse = (verdict(_claim(r, 0, values)) for r in (">", "at most", "<"))
        assert opposite == mirrored.get(own, own)
        assert (own, reverse) != (AGREES, AGREES)
        number, negated = (verdict(_claim("=", paper, values)) for paper in (2, -2))
        assert (number, negated) != (AGREES, AGREES)
        assert number == verdict(_claim("=", -2, -values))
        seen.add(own)
    assert {AGREES, DIFFERS, DRAW} <= seen


def test_a_rare_number_differs_and_its_draws_are_counted():
    row = _row(_claim("=", 10.64, [11 if seed == 42 else -seed / 10 for seed in range(100)]))
    assert (row["verdict"], row["draws_agreeing"], row["opposite_sign"]) == (DIFFERS, 1, True)
    assert (row["share_low"], row["share_high"]) == pytest.approx((0.00025, 0.0545), abs=1e-4)


def test_a_number_in_the_middle_of_a_wide_scatter_neither_agrees_nor_differs():
    assert verdict(_claim("=", 5, np.linspace(-15, 25, 100))) == DRAW


@pytest.mark.parametrize(("sign", "column"), [(-1, "best_reading"), (1, "worst_reading")])
def test_a_setting_is_named_in_both_directions_and_changes_no_verdict(sign, column):
    row = _row(_claim(">", 0, [sign] * 10), Role.OPEN, [-sign] * 10, UNIFORM_START)
    own, other = (AGREES, DIFFERS)[::sign]
    assert (row["verdict"], row["verdict_dense_sparse_starts"]) == (own, other)
    assert row["depends_on"] == "the knob" and f": {other} (" in row[column]
    assert [name for name in ("best_reading", "worst_reading") if row[name]] == [column]


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_exploratory_reading_is_only_shown(sign):
    alone = _row(claim := _claim(">", 0, [sign] * 10))
    row = _row(claim, Role.EXPLORATORY, [-sign] * 10)
    assert row["other_readings"] == row["later_readings"]
    assert f"other †: {DIFFERS if sign > 0 else AGREES} (" in row["later_readings"]
    shown = ["other_readings", "later_readings"]
    assert row.drop(shown).equals(alone.drop(shown))


def test_a_reading_with_fewer_draws_is_compared_on_those_draws():
    claim = _claim(">", 0, [1] * 10 + [-1, 1] * 45)
    assert _row(claim, Role.OPEN, [2] * 10)["depends_on"] == ""
    assert _row(claim, Role.OPEN, [-2] * 10)["depends_on"] == "the knob"


def test_a_verdict_that_half_of_the_seeds_do_not_give_is_unsettled():
    assert _row(_claim(">", 0, [-1, 1, -1] + [1] * 7))["verdict"] == AGREES + verdicts.UNSETTLED


@pytest.mark.parametrize(("spread", "is_weak"), [(0.9, False), (5, True)])
def test_a_number_that_no_value_could_match_is_a_weak_check(spread, is_weak):
    row = _row(_claim("=", 20, np.linspace(-spread, spread, 50)))
    assert (row["verdict"], "can hardly pass" in row["weak_check"]) == (DIFFERS, is_weak)


@pytest.mark.parametrize(
    ("weak", "outcome"), [("", "Does not hold typically"), ("No masking.", "We cannot judge")]
)
def test_the_cause_of_detection_is_judged_only_in_a_scene_with_masking(weak, outcome):
    names = *conclusions.CONCLUSIONS, "range-lower", "pd-cause-others", "pd-radar-leads"
    measured = [[(MAIN, replace(_claim(">", 0, [-1] * 10, weak=weak), id=n))] for n in names]
    table = conclusions.conclusions_table(verdicts.claims_table(measured)).set_index("id")
    assert table.loc["pd-cause", "outcome"] == outcome
    assert table.loc["range-sidelobe", "outcome"] == "Does not hold typically"


def test_the_conclusions_are_told_with_their_evidence(capsys):
    values = {"range-sidelobe": [-3] * 9 + [1], "pd-cause": [1], "qos-ma-zf": [-1, 1, -1] + [1] * 7}
    measured = []
    values |= {"range-lower": [-3] * 7 + [1] * 3}
    for name in (*conclusions.CONCLUSIONS, "range-lower", "pd-cause-others", "pd-radar-leads"):
        claim = replace(_claim(">", 0, values.get(name, [1] * 10)), id=name)
        claim = replace(claim, weak="It cannot fail." * (name == "antennas-ma-fpa"))
        other = replace(claim, values=pd.Series([1.0, -1.0] * 5)) if name == "angular-ma" else claim
        measured.append([(MAIN, claim), (replace(MAIN, name=UNIFORM_START, role=Role.OPEN), other)])
    table = conclusions.conclusions_table(verdicts.claims_table(measured))
    *holds, differs, unknown = conclusions.conclusion_sentences(table)
    assert len(holds) == 7 and all(text.startswith("Holds typically") for text in holds)
    assert "(10 of 10 draws; median lead 1.0 dB in the closest comparison)." in holds[0]
    assert ["weak check. It cannot fail." in text for text in holds[:2]] == [False, True]
    assert holds[2].endswith("(8 of 10 draws; median lead 1.0 dB; unsettled).")
    assert f"Worse for the paper if {UNIFORM_START}: {DRAW} (5 of 10 draws" in holds[3]
    assert "(1 of 10 draws; our median is -3.0 dB; the sign is the opposite" in differs
    assert differs.endswith("That sidelobe is lower by some amount on 3 of 10 draws.")
    assert unknown.startswith("We cannot judge") and "too few draws" in unknown

    screen = conclusions.screen_table(table).text()
    print_screen([screen], [*conclusions.SCREEN_INTRODUCTION, *["A long remark. " * 12] * 6])
    printed = capsys.readouterr().out
    assert all(conclusion.label in printed for conclusion in conclusions.CONCLUSIONS.values())
    assert list(screen.iloc[3])[1:] == ["Holds typically", "10 of 10", "5 of 10"]
    assert list(screen.iloc[5])[1:3] == ["Does not hold typically", "1 of 10"]
    assert list(screen.iloc[:2, 1]) == ["Holds typically", "Holds typically *"]
    assert list(screen.iloc[7])[1:] == ["We cannot judge", "–", "–"]
