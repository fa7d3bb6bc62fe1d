"""The verdict from inside Octave."""

import json

import pytest
from cases import solved, tiny
from writers import octave

import crossval

SCRIPT = """
addpath("it's here"); setenv('TMPDIR', fullfile(pwd, "it's here"));
p = load('instance.mat'); load('design.mat'); p.steer = @(t) t;
good = crossval_verify(x, positions, 'instance.mat');
turned = crossval_verify(x * 1i, positions, p);
p.conventions.psk_offset_deg = 90;
p.conventions.speed_of_light = 3e8;
poor = crossval_verify(x * 1i, positions * 3e8 / 24e9, p, ...
    'positions_unit', 'metres', 'certify', true, 'gap_db', 0.5, 'search', false);
try, crossval_verify(x(1:3, :, :), positions, p); catch refusal, end
q = load('instance.mat'); q.limits.papr_db = 0.01;
peaky = crossval_verify(x, positions, q);
disp(jsonencode(struct('peaky', peaky.verdict, 'good', good, ...
    'hint', turned.hints{1}, 'poor', poor.verdict, ...
    'better', size(poor.better_design.x), 'unknown', isnan(turned.gap_db), ...
    'refusal', [refusal.identifier ' ' refusal.message], 'left', numel(dir("it's here")))));
"""


@pytest.mark.long
def test_a_verdict_comes_back_as_a_struct(cli, tmp_path):
    instance = tiny()
    start = solved(instance, "zf", "dense").design
    design = crossval.restore_feasibility(instance, start)
    crossval.export_scenario(instance, tmp_path / "instance.mat")
    crossval.save_design(tmp_path / "design.mat", design)
    assert cli("matlab", "--out", tmp_path / "it's here")[0] == 0
    found = json.loads(octave(SCRIPT, tmp_path))
    assert (found["good"]["verdict"], found["good"]["feasible"]) == ("feasible", True)
    assert found["good"]["islr_db"] == pytest.approx(crossval.verify(design, instance).islr_db)
    assert "conventions.psk_offset_deg = 90" in found["hint"] and found["unknown"]
    assert (found["poor"], found["better"]) == ("suboptimal", [4, 4, 2])
    assert found["refusal"].startswith("crossval:input design.mat: x has shape (3, 4, 2)")
    assert found["peaky"] == "infeasible"
    assert found["left"] == 3  # ., .. and the function


def test_someone_elses_function_is_left_alone(cli, tmp_path):
    (tmp_path / "crossval_verify.m").write_text("mine")
    assert cli("matlab", "--out", tmp_path)[0] == 2
    assert (tmp_path / "crossval_verify.m").read_text() == "mine"
