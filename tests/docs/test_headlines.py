"""Each headline of the README agrees with the stored results. The figures are worked out here from the raw files."""

import json
import re

import numpy as np
import pytest
from helpers import ROOT
from scipy.stats import trim_mean

from flexgym.experiments.benchmark.scores import Scores, shipped
from flexgym.registry import TASKS

README = " ".join((ROOT / "README.md").read_text().split())
RESULTS = ROOT / "results"


def stated(pattern):
    return [float(number) for number in re.search(pattern, README).groups()]


def test_the_tuned_learners_least_score():
    least, count = stated(r"scores ([\d.]+) or more on the (\d+) tasks whose optimum is known")
    results = [json.loads(path.read_text())["results"][0] for path in RESULTS.glob("scores/*-ppo-plain-*.json")]
    known = [result for result in results if result["reference"] == "optimal"]
    assert len({result["task"] for result in known}) == count
    assert least <= min(result["score"] for result in known) < least + 0.01


def test_the_score_on_fleet_without_a_limit():
    figures = json.loads((RESULTS / "fleet.json").read_text())["figures"]["100, no limit"]
    [score] = stated(r"without a limit\]\S+ the recipe.s agent scores (-?\d\.\d+)")
    assert score == pytest.approx(figures["The plain recipe without a limit"]["score"], abs=0.005)


def test_the_benchmarks_table_and_that_no_learner_matches_rule():
    means = {one.learner: trim_mean([run.outcome.score for run in one.runs], 0.25) for one in shipped().values()}
    for learner, mean in means.items():
        assert stated(rf"\| {learner}[^|]*\|[^|]+\|[^|]+\| (-?[\d.]+) ") == [pytest.approx(mean, abs=5e-4)]
    for one in shipped().values():
        hard = [run.outcome.score for run in one.runs if run.task == "FleetSmall" or TASKS[run.task].tier != "sanity"]
        assert stated(rf"\| {one.learner}[^|]*\| (-?[\d.]+) ") == [pytest.approx(trim_mean(hard, 0.25), abs=5e-4)]
    assert ("No learner yet matches `rule`" in README) == (max(means, key=means.get) == "rule")


def test_structured_ppo_leads_rule_on_the_hard_group_through_one_task():
    learner, rule = (Scores.of(shipped()[name]).groups["hard"].matrix for name in ("structured", "rule"))
    assert "passes `rule` on the hard tasks, but only through its lead on one of the six" in README
    assert trim_mean(learner.ravel(), 0.25) > trim_mean(rule.ravel(), 0.25)
    assert (learner.mean(axis=0) > rule.mean(axis=0)).sum() == 1


def test_the_verdicts_against_mpc():
    assert "No agent is yet ahead of model-predictive control" in README
    behind = re.search(r"learner is behind on (.*?)[,.]", README)[1].split(" and ")
    for task, figures in json.loads((RESULTS / "folds.json").read_text())["figures"].items():
        low, high = figures["policies"]["paired ppo with soap"]["saving_interval"]
        assert low < 0
        assert (task in behind) == (high < 0)


def test_the_speed_of_the_envs():
    page = (ROOT / "docs" / "performance.md").read_text()
    one_step = ("DeadlineReport", "DeadlinePricing", "RateForward", "HouseholdReport")
    rows = re.findall(r"^\| (\w+) \| ([\d.]+)M \| ([\d.]+) \| [\d,]+ \|", page, re.MULTILINE)
    speeds, ratios = np.array([row[1:] for row in rows if row[0] not in one_step], float).T
    figures = stated(r"run (\d+) to (\d+) million steps a second: ([\d.]+) to ([\d.]+) times")
    assert figures[:2] == pytest.approx([speeds.min(), speeds.max()], abs=0.5)
    assert figures[2:] == pytest.approx([ratios.min(), ratios.max()], abs=0.05)
