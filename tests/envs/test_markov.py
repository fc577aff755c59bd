"""The tasks in a fitted chain: the chain is what is sampled, and `dp` is the best that can be done in it."""

from pathlib import Path

import numpy as np
import pytest
import trees
from helpers import make, play, state

import flexgym
from flexgym.core.batch import Batch
from flexgym.core.making import make_task
from flexgym.data.chains import Chain, Detail, Factor
from flexgym.envs.site import battery_markov
from flexgym.scoring.trial import Trial

WILD = 0.05 * np.sinh(np.random.default_rng(0).normal(0.3, 1.5, (40, 24)))  # negative prices and spikes
CASES = [
    ("DeadlineArrivals", {}),
    ("DeadlineArrivals", {"objective": "profit", "horizon": 6, "offers": 3, "deadline_shares": [0.5, 0.2, 0.3]}),
    ("DeadlineSupplyMarkov", {}),
    ("DeadlineSupplyMarkov", {"prices": WILD, "premium": 1.1}),
    ("BatteryMarkov", {"days": 2}),
    (
        "BatteryMarkov",
        {"days": 1, "prices": WILD, "export_prices": 0.02, "import_limit": 0.6, "export_limit": 1, "initial": 4},
    ),
]


def value(problem):
    answer = flexgym.solve(problem)
    assert answer.get("optimal", True)
    return answer["expected_value"] if "expected_value" in answer else -answer["expected_cost"]


@pytest.mark.parametrize(("name", "options"), CASES)
def test_dp_earns_what_solve_gives_and_no_other_policy_more(name, options):
    env = make(name, split="test", **options)
    env.reset(seed=0)
    assert env.unwrapped._batch.best_returns()[0] == pytest.approx(value(env.unwrapped.problem()), abs=1e-3)
    trial = Trial(name, options, 4000)
    luck = trial.play("dp").returns - trial.begin(0, 4000).best_returns()
    assert abs(luck.mean()) < 3.5 * luck.std() / 4000**0.5
    assert (trial.hindsight >= trial.reference - 1e-5).all()
    few = Trial(name, options, 200)
    for policy in set(few.entry.baselines) - {"dp", "mpc"}:
        assert few.score(policy).score_interval[0] < 1


def test_the_optimum_of_a_small_supplier_is_that_of_the_whole_tree_in_any_order_of_service():
    for seed in range(3):
        env = make(
            "DeadlineSupplyMarkov", horizon=4, prices=WILD[:30, :4], supply=[40, 0, 70, 10], load=1, premium=1.01
        )
        env.reset(seed=seed)
        problem, earned = env.unwrapped.problem(), 0
        for past, chance in trees.nodes(problem, 4).items():
            if len(past) == 4:
                env.reset(seed=seed)
                own = state(env)
                own.path[0, :4] = past
                own.supply[0], own.price[0] = (
                    [problem[key][t][s] for t, s in enumerate(past)] for key in ("supply", "prices")
                )
                for _ in past:
                    earned += (
                        chance * env.step(flexgym.baseline("dp", env).predict(env.unwrapped._batch.observe()[0])[0])[1]
                    )
        assert earned == pytest.approx(-trees.spot_cost(problem), abs=1e-3)


def test_consumers_take_the_cheapest_deadline_that_suits_them():
    env = make(
        "DeadlineArrivals", horizon=4, offers=100, deadline_shares=[0.5, 0.5], supply=0, load=1, objective="profit"
    )
    for prices, waiting in (([-1, -1], 0.5), ([-1, -0.5], 0), ([1, -1], 1)):
        env.reset(seed=0)
        for _ in range(99):
            env.step(np.array(prices))
        backlog = state(env).backlog[0]
        assert backlog[1] / backlog.sum() == pytest.approx(waiting, abs=0.15 * (0 < waiting < 1))
    earned, totals, _ = play(env, lambda seen: np.zeros(2), 0)
    assert totals["firm_energy"] == totals["units_sold"] == pytest.approx(totals["arrivals"] / 2, rel=0.2)
    assert earned == pytest.approx((0.2 - 0.4) * totals["units_sold"])


def test_the_hindsight_of_arrivals_is_a_linear_programs():
    from scipy.optimize import linprog

    from flexgym.markets.deadline.arrivals import hindsight

    generator = np.random.default_rng(0)
    for _ in range(20):
        supply, (first, wait), values = (
            generator.integers(0, 3, 6),
            generator.integers(0, 6, (2, 14)),
            generator.random(14),
        )
        last = np.minimum(first + wait // 2, 5)
        inside = (first[:, None] <= np.arange(6)) & (np.arange(6) <= last[:, None])
        gains = np.c_[inside * values[:, None], values - 0.6]
        rows = np.vstack([np.kron(np.eye(14), np.ones(7)), np.tile(np.eye(6, 7), 14)])
        assert hindsight(supply, first, last, values, 0.6) == pytest.approx(
            -linprog(-gains.ravel(), rows, np.r_[np.ones(14), supply]).fun
        )


def test_the_corners_that_the_recursion_drops_cost_under_a_thousandth_of_score(monkeypatch):
    trial = Trial("BatteryMarkov", {"days": 2}, 300)
    room, error = (trial.reference - trial.play("naive").returns).mean(), trial.task.solution[2]
    monkeypatch.setattr(battery_markov, "PRECISION", battery_markov.PRECISION / 30)
    finer = Trial("BatteryMarkov", {"days": 2}, 300)
    assert np.abs(finer.begin(0, 300).best_returns() - trial.begin(0, 300).best_returns()).max() <= error < 1e-3 * room


def test_paths_follow_the_chain_and_keep_the_data_s_means_and_persistence():
    task = make_task("DeadlineSupplyMarkov", {})
    batch, real = Batch(task, 40_000), task.spot.table[task.days.splits["train"]]
    batch.seed(0, batch.rows)
    batch.start(batch.rows)
    path, common = batch.state.path, np.bincount(batch.state.path[:, 11]).argmax()
    moves = np.bincount(path[path[:, 11] == common, 12], minlength=task.chain.states)
    np.testing.assert_allclose(moves / moves.sum(), task.chain.transition[11, common], atol=0.03)
    assert task.chain.transition[np.arange(23), path[:, :23], path[:, 1:24]].min() > 0
    np.testing.assert_allclose(batch.state.price.mean(axis=0), real.mean(axis=0), rtol=0.03)

    def lasts(days):
        return np.corrcoef(np.arcsinh(days[:, :6] / 0.04).mean(axis=1), np.arcsinh(days[:, 18:] / 0.04).mean(axis=1))[
            0, 1
        ]

    assert lasts(batch.state.price) == pytest.approx(lasts(real), abs=0.15)


def test_only_training_days_shape_the_chain():
    days = make_task("BatteryMarkov", {"prices": WILD}).days
    other = WILD.copy()
    other[days.index["prices"][~days.splits["train"]]] *= 3
    first, second = (make("BatteryMarkov", prices=prices, days=1, split="test") for prices in (WILD, other))
    np.testing.assert_equal(first.reset(seed=0), second.reset(seed=0))
    assert first.unwrapped.problem() == second.unwrapped.problem()


@pytest.mark.parametrize("days", [1, 2, 9, 60])
def test_any_data_gives_a_chain(days):
    table = np.random.default_rng(days).poisson(0.7, (days, 6)).astype(float)
    chain = Chain([Factor.fit(table, np.datetime64("2020-01-01") + 2 * np.arange(days), Detail(4, 3))])
    np.testing.assert_allclose(chain.transition.sum(axis=2), 1)
    np.testing.assert_allclose(chain.first @ chain.forecasts(chain.table(0, table), 0, 6).T, table.mean(axis=0))


def test_the_report_splits_the_gap_and_pictures_the_policy(cli):
    result = cli.json("evaluate", "DeadlineSupplyMarkov", "--policy", "rule", "--episodes", 50, "--out", "out")
    assert result["hindsight_return"] > result["reference_return"] > result["mean_return"]
    page = Path("out/report.html").read_text()
    assert all(words in page for words in ("No causal policy avoids", "dp (optimal): kWh bought", "Tier: challenge"))
