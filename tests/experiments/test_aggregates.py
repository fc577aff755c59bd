"""The aggregates are rliable's, and only like results stand side by side."""

import json
from pathlib import Path

import numpy as np
import pytest
from rliable import metrics

import flexgym
from flexgym.experiments.benchmark.protocol import PROTOCOL
from flexgym.experiments.benchmark.scores import Scores, failed_score, shipped
from flexgym.experiments.trials.records import Entry, Outcome, Point, Record
from flexgym.scoring import aggregates


def scores_of(seed, runs=6, tasks=11):
    generator = np.random.default_rng(seed)
    return (generator.normal(0.7, 0.4, tasks) + generator.normal(0, 0.15, (runs, tasks))).round(2)  # with ties


@pytest.mark.parametrize("shape", [(6, 11), (3, 2), (1, 5), (5, 7)])
def test_the_point_estimates_are_rliables(shape):
    ours = scores_of(0, *shape)
    others = scores_of(1, *shape)
    assert aggregates.iqm(ours) == pytest.approx(metrics.aggregate_iqm(ours))
    assert aggregates.optimality_gap(ours) == pytest.approx(metrics.aggregate_optimality_gap(ours))
    assert aggregates.chance_of_beating(ours, others) == pytest.approx(metrics.probability_of_improvement(ours, others))
    assert aggregates.profile(ours, np.array([0.0, 0.7])).tolist() == [np.mean(ours > 0), np.mean(ours > 0.7)]


def test_the_intervals_are_those_of_a_literal_stratified_bootstrap():
    scores = scores_of(2)
    generator = np.random.default_rng(1)
    samples = [np.transpose([generator.choice(task, 6) for task in scores.T]) for _ in range(3000)]
    for ours, theirs in (
        (aggregates.iqm, metrics.aggregate_iqm),
        (aggregates.optimality_gap, metrics.aggregate_optimality_gap),
    ):
        literal = np.percentile([theirs(sample) for sample in samples], [2.5, 97.5])
        assert aggregates.interval(ours, scores) == pytest.approx(literal, abs=0.004)


def store(folder, scores, **changes):
    runs = []
    for (seed, column), score in np.ndenumerate(scores):
        curve = [Point(steps=100_000 * tenth, seconds=tenth + seed, score=score * tenth / 10) for tenth in range(1, 11)]
        effort = {"steps": PROTOCOL.steps, "seconds": 10 + seed, "harness_seconds": 1}
        outcome = Outcome(score=score, replayed=0.75, curve=curve, cautions=[], **effort)
        runs.append(Entry(task=list(PROTOCOL.cases)[column], seed=seed, outcome=outcome))
    fields = {
        "protocol": 0,
        "learner": "mine",
        "code": folder,
        "steps": PROTOCOL.steps,
        "split": "test",
        "versions": {},
    }
    Path(folder).mkdir()
    Record(**fields | changes, runs=runs).write(Path(folder, "benchmark.json"))
    return flexgym.benchmark(folder)


def test_a_whole_result_is_complete_and_its_report_has_every_part(cli):
    table = store("whole", scores_of(0))
    assert (table.complete, table.replayed, table.iqm) == (
        True,
        True,
        pytest.approx(metrics.aggregate_iqm(scores_of(0))),
    )
    assert table.iqm_interval[0] < table.iqm < table.iqm_interval[1]
    page = table.report("out/page.html").read_text()
    parts = ("Complete: 11 tasks", "Performance profiles", "curves by steps", "curves by seconds", "75% of steps")
    assert all(words in page for words in (*parts, *(record.learner for record in shipped().values())))
    assert "artial" not in page + Path("out/page.md").read_text() + Path("out/page.tex").read_text()


def test_a_curve_keeps_each_runs_latest_score(cli):
    own = Scores.of(store("own", np.ones((2, 1)))._own.record)
    curves = own.curves("seconds", np.array([1.5, 5, 50]))[..., 0]
    np.testing.assert_allclose(curves, [[0.1, failed_score("DeadlineSupply")], [0.5, 0.4], [1, 1]])


def test_folders_are_compared_on_what_they_share_and_only_at_the_same_budget(cli):
    store("a", scores_of(0))
    store("b", scores_of(1, 3, 4))
    short = store("short", scores_of(1), steps=500)
    status, printed, _ = cli("benchmark", "a", "b", "--out", "both")
    assert status == 0
    assert "Partial: 4 of 11 tasks, 3 of 6 seeds" in printed
    assert f"{metrics.aggregate_iqm(scores_of(0)[:3, :4]):.3f}" in printed
    assert "mine 2" in Path("both/report.md").read_text()
    assert "no fair comparison" in cli.refused("benchmark", "a", "short")
    assert [one.name for one in short._beside([])] == ["mine", "random", "rule"]
    assert not short.complete


def test_another_protocol_or_a_damaged_file_is_refused(cli):
    store("a", scores_of(0, 1, 1))
    stored = json.loads(Path("a/benchmark.json").read_text())
    for change, cause in (
        ({"protocol": 1}, "is of protocol 1"),
        ({"format": 2}, "format 2"),
        ({"runs": []}, "damaged"),
    ):
        Path("a/benchmark.json").write_text(json.dumps(stored | change))
        assert cause in cli.refused("benchmark", "a")


@pytest.mark.parametrize("name", shipped())
def test_the_shipped_results_are_complete(name):
    own = Scores.of(shipped()[name])
    assert (own.shortfalls, own.failed) == ([], {})


def test_the_shipped_baselines_still_earn_their_scores():
    for run in shipped()["rule"].runs[11:22]:
        if run.task in ("DeadlineArrivals", "HouseholdSchedule", "FleetSmall"):
            case = PROTOCOL.cases[run.task]
            now = flexgym.evaluate("rule", case.id, seed=run.seed, fold=run.seed, **case.options).score
            assert now == pytest.approx(run.outcome.score, abs=1e-4)
