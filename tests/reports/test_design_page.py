"""What the ISLR hides, and the page about one design."""

import re

import numpy as np
import pytest
from cases import best_known, case, random_design, solved, tiny

import crossval
from crossval import Design
from crossval.referee.merits import merits

pytestmark = pytest.mark.renders

INSTANCE = tiny(array={"n_tx": 8, "n_rx": 1}, ofdm={"n_subcarriers": 16, "n_symbols": 4})
DENSE = 0.5 * np.arange(8)


def _beam(angle_deg, elements):
    return Design(crossval.steering(DENSE, angle_deg)[:, None, None] * elements, DENSE)


def test_a_uniform_beam_has_the_textbook_figures():
    found = merits(INSTANCE, _beam(13.5, np.ones((16, 4))))
    assert found.pointing_error_deg == pytest.approx(3.5)
    assert found.antenna_power_w == pytest.approx([16] * 8)
    assert found.antenna_papr_db == pytest.approx([10 * np.log10(16)] * 8)
    assert found.peak_range_sidelobe_db < -250 and found.peak_doppler_sidelobe_db < -250
    aimed = merits(INSTANCE, _beam(10, np.ones((16, 4))))
    assert (aimed.pointing_error_deg, aimed.peak_angle_sidelobe_db) == (
        0,
        pytest.approx(-12.797, abs=1e-3),
    )


def test_a_ripple_in_power_is_a_sidelobe_on_its_own_axis():
    power = 1 + 0.2 * np.cos(2 * np.pi * 3 * np.arange(16) / 16)
    found = merits(INSTANCE, _beam(10, np.sqrt(power)[:, None] * np.ones(4)))
    assert (
        found.peak_range_sidelobe_db == pytest.approx(-20) and found.peak_doppler_sidelobe_db < -250
    )


def test_papr_sees_the_peaks_between_samples():
    turned = np.exp(-2j * np.pi * 0.5 * np.arange(16) / 16)[:, None] * np.ones(4)
    assert merits(INSTANCE, _beam(10, turned)).papr_db == pytest.approx(10 * np.log10(16))


def test_what_is_not_there_is_nan():
    one = tiny(array={"n_tx": 1, "n_rx": 1}, ofdm={"n_subcarriers": 1, "n_symbols": 1})
    found = merits(one, random_design(one))
    assert np.isnan([found.peak_range_sidelobe_db, found.peak_angle_sidelobe_db]).all()
    assert (found.pointing_error_deg, found.papr_db) == (0, pytest.approx(0))
    assert np.isnan(merits(INSTANCE, _beam(10, np.zeros((16, 4)))).papr_db)


def test_verify_and_the_results_table_agree():
    result = solved(tiny(), "decomposition", "sparse")
    verified = crossval.verify(result.design, tiny())
    assert result.row["peak_angle_sidelobe_db"] == verified.peak_angle_sidelobe_db < 0
    powers = np.array(result.row["antenna_power_w"].split(), float)
    assert powers.sum() == pytest.approx(verified.power_w)


def test_the_page_of_an_infeasible_design(cli, tmp_path):
    design = solved(tiny(), "decomposition", "dense").design
    design.x[:, 2, 1] *= -1
    crossval.save_design(tmp_path / "mine.mat", design)
    crossval.export_scenario(tiny(), tmp_path / "scenario.json")
    arguments = "verify", tmp_path / "mine.mat", "--scenario", tmp_path / "scenario.json"
    code, result, _ = cli(*arguments, "--report", tmp_path / "page.html", "--json")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert code == 1 and result["ci_failures"] == 2 and "Verdict: infeasible" in page
    assert re.findall(r'<img alt="(\w+)" src="data:', page) == [
        "constellation",
        "ambiguity",
        "array",
        "powers",
        "envelopes",
    ]
    assert "Best found" in page and "href" not in page
    assert cli(*arguments, "--report", tmp_path / "mine.mat")[0] == 2


def test_a_page_claims_no_search_that_was_not_made(tmp_path):
    design, path = best_known("bpsk", "dense"), tmp_path / "page.html"
    crossval.verify(design, case("bpsk"), search_positions=False, report_path=path)
    page = path.read_text(encoding="utf-8")
    assert "No search" in page and "Best found" not in page
