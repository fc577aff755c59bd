import pytest

import flexgym


def test_each_shift_changes_what_it_names():
    usual, heavy, storm, wind, winter = (
        flexgym.evaluate("edf", "DeadlineSupplySpot", 40, shift=shift)
        for shift in (None, "heavy", "storm", "wind", "winter")
    )
    assert heavy.delivered_energy == pytest.approx(1.5 * usual.delivered_energy)
    assert heavy.renewable_available == usual.renewable_available
    assert storm.mean_return < 50 * usual.mean_return
    assert winter.renewable_available < 0.7 * usual.renewable_available
    assert "wind" in wind.notes[0]


def test_the_report_has_them_side_by_side(cli, tmp_path):
    found = cli.json(
        "evaluate", "RateSupplySpot", "--policy", "even", "--episodes", 10, "--shift", "all", "--out", "out"
    )
    assert list(found["shifts"]) == ["winter", "spring", "summer", "autumn", "wind", "heavy", "storm"]
    assert "Under change" in (tmp_path / "out" / "report.html").read_text()
    assert "needs a task with the option prices" in cli.refused(
        "evaluate", "RateSupply", "--policy", "even", "--shift", "storm"
    )
    assert "did you mean 'storm'" in cli.refused("run", "--shift", "strom")
