"""Any model that `solve` takes is an env, whose optimal policy earns what `solve` finds."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import problems
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import ROOT
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3

import flexgym
from flexgym.scoring.evaluation import make_trial

# For each market: its task, the field of the answer that holds the optimum, and that field's sign as a return.
TAKERS = {
    "deadline": ("DeadlineSupply", "expected_cost", -1),
    "rate": ("RateSupply", "cost", -1),
    "ancillary": ("AncillaryPricing", "welfare", 1),
    "deadline_spot": ("DeadlineSupplyMarkov", "expected_cost", -1),
    "deadline_arrivals": ("DeadlineArrivals", "expected_value", 1),
    "battery": ("BatteryMarkov", "expected_cost", -1),
    "fleet": ("Fleet", "lower_bound", -1),
}
MINE = {"market": "deadline", "demand": [2, 3, 4], "supply": [[4, 0, 1], [5, 3, 3]], "firm_price": 0.2}


def cases(market):
    """Their expected values come from independent programs."""
    return [json.loads(line) for line in (ROOT / f"tests/cases/{market}.jsonl").read_text().splitlines()]


def first_problem(market):
    return next(case["problem"] for case in cases(market) if "final" not in case["problem"])


def assert_mean(returns, expected):
    error = 4 * returns.std() / np.sqrt(len(returns))
    assert returns.mean() == pytest.approx(expected, abs=error + 2e-4 * max(abs(expected), 1))


def has_deferrable(problem):
    return any(one["kind"] == "deferrable" for one in problem.get("consumers", ()) if "kind" in one)


@pytest.mark.parametrize("market", TAKERS)
def test_the_reference_earns_each_cases_optimum(market):
    task, field, sign = TAKERS[market]
    taken = [case for case in cases(market) if "final" not in case["problem"] and not has_deferrable(case["problem"])]
    assert len(taken) >= 2
    for case in taken:
        trial = make_trial(task, {"problem": case["problem"]}, 20_000)
        assert_mean(trial.reference, sign * case["expected"][field])
        if market == "ancillary":
            assert_mean(trial.play("marginal_cost").returns, case["expected"]["marginal_cost_welfare"])


@pytest.mark.parametrize(("pricing", "field"), [("ramp", "welfare"), ("marginal", "marginal_cost_welfare")])
def test_the_game_seats_each_cases_consumers(pricing, field):
    for case in cases("ancillary"):
        trial = make_trial("AncillaryMarket", {"problem": case["problem"], "pricing": pricing}, 20_000)
        assert_mean(trial.play("equilibrium").returns / trial.task.agents, case["expected"][field])


def test_the_menu_is_the_problems_prices():
    for case in cases("deadline"):
        env = gym.make("flexgym/DeadlineReport-v0", problem=case["problem"])
        seen = env.unwrapped.task.observation_layout.split(env.reset(seed=0)[0])
        assert seen.menu * case["problem"]["firm_price"] == pytest.approx(case["expected"]["prices"], abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("market", TAKERS)
def test_on_drawn_problems_the_reference_earns_the_optimum_and_no_baseline_more(market, seed):
    task, field, sign = TAKERS[market]
    problem = getattr(problems, market)(seed)
    problem.pop("final", None)
    try:
        trial = make_trial(task, {"problem": problem}, 4000)
    except flexgym.InputError as error:
        refusal = str(error)
        assert "the problem's" in refusal
        pytest.skip(refusal)
    best = sign * flexgym.solve(problem)[field]
    assert_mean(trial.reference, best)
    few = make_trial(task, {"problem": problem}, 60)
    for name in few.baselines:
        lead = few.play(name).returns - few.reference
        assert lead.mean() <= 4 * lead.std() / np.sqrt(60) + 1e-4 * max(abs(best), 1), name


@pytest.mark.parametrize(
    ("market", "options"),
    [
        ("deadline", {}),
        ("rate", {}),
        ("deadline_spot", {"horizon": 6}),
        ("deadline_arrivals", {"horizon": 6}),
        ("battery", {"days": 1, "import_limit": 0.5}),
        ("fleet", {"n_chargers": 4, "site_limit": "none", "discharge": True}),
    ],
)
def test_a_tasks_own_problem_can_be_given_back(market, options):
    task, field, sign = TAKERS[market]
    env = gym.make(f"flexgym/{task}-v0", **options)
    env.reset(seed=0)
    problem = env.unwrapped.problem()
    assert_mean(make_trial(task, {"problem": problem}, 3000).reference, sign * flexgym.solve(problem)[field])


@pytest.mark.parametrize(
    ("task", "market"), [*((one[0], name) for name, one in TAKERS.items()), ("DeadlineReport", "deadline")]
)
def test_both_checkers_pass_and_a_batch_equals_single_envs(task, market):
    problem = first_problem(market)
    env = gym.make(f"flexgym/{task}-v0", problem=problem, render_mode="rgb_array")
    check_env(env.unwrapped, skip_render_check=True)
    check_for_sb3(env.unwrapped)
    envs = gym.make_vec(f"flexgym/{task}-v0", 3, problem=problem)
    np.testing.assert_equal(envs.reset(seed=5)[0][2], env.reset(seed=7)[0])
    actions = envs.action_space.sample()
    assert envs.step(actions)[1][2] == env.step(actions[2])[1]
    assert env.render().ndim == 3


def test_a_rate_problem_may_have_several_paths():
    problem = {"market": "rate", "services": [[3, 1], [4, 2]], "real_time_price": 0.5}
    paths = [[3, 0, 0, 1], [1, 1, 2, 3], [0, 0, 0, 0]]
    each = [flexgym.solve(problem | {"renewable": path})["cost"] for path in paths]
    assert flexgym.solve(problem | {"renewable": paths})["path_costs"] == each
    assert set(make_trial("RateSupply", {"problem": problem | {"renewable": paths}}, 100).reference) == {
        -one for one in each
    }


def test_an_indifferent_consumer_draws_what_is_best():
    consumer = {"kind": "elastic", "share": 1.0, "max_power": 3.0, "value": [1.0] * 2, "curvature": 0.0}
    problem = first_problem("ancillary")
    problem = problem | {"consumers": [consumer]}
    assert_mean(
        make_trial("AncillaryPricing", {"problem": problem}, 20_000).reference, flexgym.solve(problem)["welfare"]
    )


def test_arrivals_may_depend_on_the_chains_state():
    problem = first_problem("deadline_arrivals")
    states = len(problem["transition"][0])
    problem = problem | {"arrival": np.tile(np.linspace(0.05, 1, states), (len(problem["supply"]), 1)).tolist()}
    trial = make_trial("DeadlineArrivals", {"problem": problem}, 20_000)
    assert_mean(trial.reference, flexgym.solve(problem)["expected_value"])


def test_a_car_that_needs_more_than_max_need_is_not_forced_to_charge():
    problem = {
        "market": "fleet",
        "n_chargers": 1,
        "unit": 1,
        "cars": [{"need": 2, "stay": 3, "share": 1}],
        "max_need": 1,
    }
    problem |= {"arrival": [1, 0, 0], "prices": [5, 1, 1], "unmet_penalty": 9}
    assert flexgym.evaluate("optimal", "Fleet", 2, problem=problem).mean_return == pytest.approx(-2)


@pytest.mark.parametrize(
    ("task", "options", "cause"),
    [
        ("RateSupply", {"problem": MINE}, "market is 'deadline', but this task plays the market 'rate'"),
        ("Battery", {"problem": MINE}, "Battery takes no problem. These do: DeadlineSupply"),
        ("DeadlineSupply", {"problem": MINE, "firm_price": 0.3}, "firm_price cannot be given beside problem"),
        ("DeadlineSupply", {"problem": MINE, "fold": 1}, "fold cannot be given beside problem"),
        ("DeadlineSupply", {"problem": MINE | {"path": 1}}, "the problem's path"),
        ("DeadlineSupply", {"problem": MINE | {"demand": [1]}}, "demand has 1 entries"),
        ("BatteryMarkov", {"problem": first_problem("battery") | {"final": 1}}, "the problem's final"),
        ("BatteryMarkov", {"problem": first_problem("battery") | {"import_limit": 0}}, "Give an unmet_penalty"),
        ("AncillaryPricing", {"problem": cases("ancillary")[-1]["problem"]}, "Use AncillaryMarket"),
        ("AncillaryMarket", {"problem": first_problem("ancillary"), "n_agents": 3}, "The least n_agents that can is 2"),
        (
            "DeadlineSupplyMarkov",
            {
                "problem": {"market": "deadline_spot", "demand": [1, 1], "supply": [0, 0], "prices": [0.1, 5]}
                | {"max_purchase": 1, "markup": 0.1}
            },
            "the problem's markup",
        ),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(task, options, cause):
    with pytest.raises(flexgym.InputError, match=cause):
        flexgym.evaluate("random", task, 2, **options)


def test_a_run_keeps_its_problem_and_opens_without_the_file(cli):
    Path("inputs").mkdir()
    Path("inputs/mine.json").write_text(json.dumps(MINE))
    Path("inputs/config.toml").write_text('[options]\nproblem = "mine.json"\n')
    cli.json(
        "run", "DeadlineSupply", "--config", "inputs/config.toml", "--steps", 100, "--episodes", 40, "--out", "run"
    )
    cheaper = ("--set", "problem=inputs/mine.json", "--set", "problem.firm_price=0.1")
    halved = cli.json("evaluate", "DeadlineSupply", "--policy", "edf", *cheaper)["mean_return"]
    shutil.rmtree("inputs")
    result = flexgym.evaluate("run", "DeadlineSupply")
    assert result.reference_return == pytest.approx(2 * halved) == pytest.approx(-0.4, abs=0.05)
    assert result.tier is None
    assert not any("other options" in note for note in result.notes)


@pytest.mark.slow
def test_stock_ppo_learns_on_a_problem():
    problem = first_problem("ancillary")
    envs = flexgym.make_sb3_vec("AncillaryPricing", 16, seed=0, problem=problem)
    model = PPO("MlpPolicy", envs, 1e-3, n_steps=64, batch_size=256, seed=0)
    before = flexgym.evaluate(model, "AncillaryPricing", problem=problem).regret
    assert flexgym.evaluate(model.learn(60_000), "AncillaryPricing", problem=problem).regret < 0.2 * before


def test_under_marginal_pricing_the_consumer_pays_no_q():
    paid = {
        rule: flexgym.evaluate("optimal", "AncillaryConsumer", 20, pricing=rule).q_payment
        for rule in ("ramp", "marginal")
    }
    assert paid["marginal"] == 0 != paid["ramp"]
