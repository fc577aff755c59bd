"""Every code block of the README and the docs runs, as do the examples. Training is cut short."""

import json
from pathlib import Path

import pytest
from helpers import EXPORTS, PAGES, ROOT, make, play
from pages import BLOCK, EXAMPLES, run_example, run_page


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_code_blocks_of_a_page_run_in_order(page, cli, monkeypatch, brief_search):
    run_page(page, cli, monkeypatch)


@pytest.mark.slow
@pytest.mark.skipif(not EXPORTS.exists(), reason="needs third-party files")
def test_the_page_on_own_data_gives_likely_bills_on_real_files(cli, monkeypatch):
    run_page(ROOT / "docs" / "own-data.md", cli, monkeypatch, real=True)
    results = [json.loads(path.read_text()) for path in Path("runs").glob("Battery-backtest*/backtest.json")]
    assert len(results) == 3
    assert all(0 < result["no_battery"]["bill"] < 20 for result in results)
    assert not any("Check" in note for result in results for note in result["notes"])


@pytest.mark.parametrize(
    "name", [one if one == "own_task.py" else pytest.param(one, marks=pytest.mark.slow) for one in EXAMPLES]
)
def test_an_example_ends_with_a_score(name, tmp_path):
    run_example(ROOT / "examples", name, tmp_path)


def test_a_task_from_outside_trains_and_its_baseline_has_no_regret(cli, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    scores = cli.json("run", "own_task:WaterHeater", "--steps", 100, "--episodes", 8, "--shift", "none")
    assert scores["baselines"]["cheapest_hours"]["score"] == 1
    env = make("WaterHeater", reward="regret")
    assert [play(env, "optimal", seed)[0] for seed in range(20)] == pytest.approx([0] * 20, abs=1e-6)
