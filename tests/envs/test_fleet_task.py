"""Fleet: the env plays the `fleet` problem, `dp` earns what `solve` gives, and nothing passes the bound."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from helpers import make, noisy, play, state

import flexgym
from flexgym.baselines.agent import Agent
from flexgym.core.making import make_task
from flexgym.data.arrivals import statistics
from flexgym.markets.fleet.bound import relaxed_cost
from flexgym.markets.fleet.model import Terms
from flexgym.markets.fleet.schedule import Visits, best_schedule
from flexgym.scoring.trial import Trial

WILD = 0.05 * np.sinh(np.random.default_rng(0).normal(0.6, 0.8, (30, 24)))  # negative prices too, in few states
SMALL = {"prices": WILD, "n_chargers": 8, "charger_power": 6.6}
DISCHARGE = pytest.mark.parametrize("discharge", [False, True])


def agree(samples, value, trial):
    """Within sampling error, which is small beside the cost of charging at once."""
    error = samples.std() / np.sqrt(len(samples))
    assert error < -0.015 * trial.play("naive").returns.mean()
    assert abs(samples.mean() - value) < 3.5 * error


@DISCHARGE
def test_without_a_limit_dp_earns_what_solve_gives(discharge):
    options = {**SMALL, "site_limit": "none", "discharge": discharge, "early": 0.1}
    trial = Trial("Fleet", options, 40_000, batch_size=40_000)
    env = make("Fleet", **options)
    env.reset(seed=0)
    problem = env.unwrapped.problem()
    answer = flexgym.solve(problem)
    began = trial.begin(0, 40_000)
    alike = began.state.path[:, 0] == problem["initial_state"]
    assert (answer["optimal"], trial.task.reference) == (True, "dp")
    agree(trial.reference[alike], -answer["expected_cost"], trial)
    assert began.best_returns()[alike].mean() == pytest.approx(-answer["expected_cost"], abs=0.01)
    assert trial.play("dp").totals[:, 1].any() == discharge

    few = Trial("Fleet", options, 60)
    assert (few.hindsight >= few.reference - 1e-5).all()
    for policy in ("mpc", "rule", "least_laxity", "random"):
        assert few.score(policy).score_interval[0] < 1


@DISCHARGE
def test_with_a_limit_the_reference_has_the_bound_as_its_mean_and_no_baseline_passes_it(discharge):
    options = {**SMALL, "n_chargers": 30, "discharge": discharge}
    trial = Trial("Fleet", options, 8000, batch_size=8000)
    task = trial.task
    bound = relaxed_cost(task.fleet, task.solution.limit_prices)
    assert task.solution.limit_prices.any()
    agree(trial.reference, -bound, trial)
    agree(trial.begin(0, 8000).best_returns(), -bound, trial)
    assert 0.5 < trial.ratio(trial.play("dp").returns.mean()) < 1

    few = Trial("Fleet", options, 30)
    for policy in few.entry.baselines:
        assert few.score(policy).score_interval[0] < 1
        assert (few.play(policy).returns <= few.hindsight + 1e-5).all()


@DISCHARGE
def test_each_step_follows_the_rules_of_the_problem(discharge):
    env = make("Fleet", **SMALL, site_limit=9, discharge=discharge, early=0.2, step_info=True)
    generator = np.random.default_rng(0)
    early = []
    for seed in range(40):
        env.reset(seed=seed)
        problem = env.unwrapped.problem()
        unit = problem["unit"]
        own = state(env)
        for step in range(24):
            need = own.need[0].copy()
            later = own.later[0].copy()
            action = generator.uniform(-1, 1, 8).astype(np.float32)
            lowest = np.maximum(need - problem["max_need"], -1) if discharge else 0
            asked = np.clip(action if discharge else (action + 1.0) / 2, lowest, need) * (later >= 0) * unit
            net = np.clip(asked.sum(), -9, 9)
            _, reward, _, _, info = env.step(action)
            given = info["discharged_energy"]
            assert info["charged_energy"] - given == pytest.approx(net, abs=1e-5)
            price = problem["prices"][step][own.path[0, step]]
            cost = price * net + problem.get("wear", 0) * given + problem["unmet_penalty"] * info["unmet_energy"]
            assert -reward == pytest.approx(cost, abs=1e-5)
            stayed = (later > 0) & (own.later[0] == later - 1)
            early += list(~stayed[later > 0])
            assert ((own.need[0] >= 0) & (own.later[0] <= 22 - step) | (own.later[0] < 0)).all()
        assert (own.later == -1).all()
    assert np.mean(early) == pytest.approx(0.2, abs=0.05)


def test_all_energy_that_cars_bring_is_delivered_or_unmet():
    env = make("Fleet", **SMALL, discharge=True)
    for seed in range(5):
        env.reset(seed=seed)
        [visits] = env.unwrapped.task.visits(state(env))
        totals = play(env, noisy(env, "dp", 0.5, seed), seed)[1]
        assert totals["requested_energy"] == pytest.approx(6.6 * visits.need @ visits.cars)


@pytest.mark.parametrize("max_need", [0, 3])
@pytest.mark.parametrize("seed", range(6))
def test_a_known_days_schedule_is_that_of_a_literal_program(seed, max_need):
    generator = np.random.default_rng(seed)
    terms = Terms(early=0.15 * (seed % 2), penalty=2.0, max_need=max_need, wear=0.1)
    prices = generator.normal(0.8, 1.0, 6)
    first = generator.integers(0, 4, 12)
    stop = first + generator.integers(1, 4, 12)
    need = generator.integers(0, 4, 12).astype(float)
    limit = 2.5 if seed < 4 else np.inf

    since = np.arange(6) - first[:, None]
    parked = (since >= 0) & (np.arange(6) < stop[:, None])
    there = parked * (1 - terms.early) ** since
    amounts = cp.Variable((12, 6))
    left = need[:, None] - cp.cumsum(amounts, axis=1)
    net = cp.sum(cp.multiply(there, amounts), axis=0)
    rules = [amounts <= parked, amounts >= -1.0 * parked * bool(max_need), left >= 0, left <= 3]
    rules.append(cp.abs(net) <= min(limit, 100))
    wear = terms.wear * cp.sum(cp.multiply(there, cp.neg(amounts)))
    literal = cp.Problem(cp.Minimize(prices @ net + wear + terms.penalty * (need.sum() - cp.sum(net))), rules)
    literal.solve(cp.CLARABEL)

    visits, group = Visits.of(first, stop, need)
    found = best_schedule(terms, limit, prices, visits)
    assert found.cost == pytest.approx(literal.value, abs=1e-5)
    amounts.value = found.amounts[group]
    assert all(rule.violation().max() < 1e-6 for rule in rules)


def test_as_many_cars_come_as_the_statistics_say():
    task = make_task("Fleet", {})
    by_hour = np.roll(statistics().arrivals[0], -task.first_hour)
    np.testing.assert_allclose(task.fleet.arrivals(), 100 * by_hour, atol=1e-9)
    batch = Trial("Fleet", {}, 2000).begin(0, 2000)
    parked = []
    for _ in range(24):
        parked.append((batch.state.later >= 0).sum(axis=1).mean())
        batch.advance(np.zeros((2000, 100), np.float32), batch.rows)
    np.testing.assert_allclose(parked, task.fleet.parked(), atol=0.4)


def test_cars_are_fitted_to_the_training_days_of_a_users_records(tmp_path):
    days = pd.date_range("2021-03-01", periods=84)
    options = {"sessions": tmp_path / "cars.csv", "prices": 0.1, "early": 0, "test_from": "2021-05-10"}

    def fitted(late_energy):
        arrivals = (days + pd.Timedelta(hours=18)).repeat(4)
        energy = np.where(arrivals >= "2021-05-10", late_energy, np.tile([6.6, 6.6, 6.6, 13.2], len(days)))
        table = {"arrival": arrivals, "departure": arrivals + pd.Timedelta(hours=12), "energy_kwh": energy}
        pd.DataFrame(table).to_csv(options["sessions"], index=False)
        env = make("Fleet", n_chargers=40, **options)
        env.reset(seed=0)
        return env.unwrapped

    env = fitted(6.6)
    problem = env.problem()
    assert [(car["need"], car["stay"]) for car in problem["cars"]] == [(2, 12), (4, 12)]
    assert [car["share"] for car in problem["cars"]] == pytest.approx([0.75, 0.25])
    assert env.task.fleet.arrivals()[(18 - env.task.first_hour) % 24] == pytest.approx(40)
    assert env.task.implied["site_limit"] == pytest.approx(1.7 * 40 * 8.25 / 12)
    assert any("multiplied by 40 / 4" in note for note in env.task.notes)
    assert fitted(26.4).problem() == problem


def test_an_agent_trained_on_ten_chargers_plays_a_thousand(tmp_path):
    run = flexgym.train("Fleet", tmp_path / "run", steps=2048, **{**SMALL, "n_chargers": 10})
    result = flexgym.evaluate(run, "Fleet", 4, n_chargers=1000)
    assert any("n_chargers 10, here 1000" in note for note in result.notes)

    seen = play(make("Fleet", **{**SMALL, "n_chargers": 10}), "naive", 0)[2]
    repeated = np.hstack([seen[:, :7], np.tile(seen[:, 7:], 100)])
    np.testing.assert_allclose(run.predict(repeated)[0], np.tile(run.predict(seen)[0], 100), atol=1e-6)
    fixed = Agent({**run.agent().facts, "size_option": None}, run.agent().weights)
    with pytest.raises(flexgym.InputError, match="takes observations of 47 numbers"):
        fixed.predict(repeated)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_chargers": 1001}, "n_chargers"),
        ({"site_limit": "never"}, "site_limit"),
        ({"step_minutes": 15}, "past the limit of 2,000,000: raise step_minutes"),
        ({"split": "storm"}, "no storm split"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(flexgym.InputError, match=cause):
        make("Fleet", **options)


def test_the_report_shows_the_bracket_beside_hindsight(cli):
    result = cli.json("evaluate", "Fleet", "--policy", "rule", "--episodes", 30, "--out", "out")
    assert (result["reference"], result["bound"], set(result["savings"])) == ("bound", "causal", {"dp", "at_once"})
    page = Path("out/report.html").read_text()
    assert all(words in page for words in ("at most 1, the causal bound", "foresight would score", "Tier: easy"))
    assert "hindsight bound" not in page
    with pytest.raises(flexgym.InputError, match="only a causal bound"):
        flexgym.evaluate("optimal", "Fleet", 2)
