"""The oracle obeys Bellman's equation away from the optimal path too, and matches literal dynamic programs."""

import copy
import itertools
import json
from functools import cache

import gymnasium as gym
import numpy as np
import pytest
from helpers import ROOT

import flexgym
from flexgym.core.batch import Batch
from flexgym.scoring.evaluation import make_trial


def case(market, index):
    return json.loads((ROOT / f"tests/cases/{market}.jsonl").read_text().splitlines()[index])["problem"]


UNLIMITED = {"n_chargers": 10, "site_limit": "none"}
SPOT = case("deadline_spot", 0)
CASES = {
    "arrivals": ("DeadlineArrivals", {"horizon": 6}),
    "arrivals for profit": ("DeadlineArrivals", {"horizon": 6, "objective": "profit"}),
    "battery": ("BatteryMarkov", {"days": 1}),
    "battery with limits": ("BatteryMarkov", {"days": 1, "import_limit": 0.6, "export_limit": 1}),
    "pricing": ("AncillaryPricing", {}),
    "fleet": ("Fleet", UNLIMITED),
    "fleet with discharge": ("Fleet", UNLIMITED | {"discharge": True, "early": 0.1}),
    "supply": ("DeadlineSupplyMarkov", {"allocation": "fixed", "season": "summer"}),
    "own arrivals": ("DeadlineArrivals", {"problem": case("deadline_arrivals", 1)}),
    "own battery": ("BatteryMarkov", {"problem": case("battery", 2)}),
    "own pricing": ("AncillaryPricing", {"problem": case("ancillary", 1)}),
    "own fleet": ("Fleet", {"problem": {k: v for k, v in case("fleet", 1).items() if k != "site_limit"}}),
    "own supply": (
        "DeadlineSupplyMarkov",
        {"problem": SPOT | {"prices": np.abs(SPOT["prices"]).tolist()}, "allocation": "fixed"},
    ),
}
EVERY = pytest.mark.parametrize("name", CASES)


def noisy(trial):
    best = trial.resolve("optimal")
    generator = np.random.default_rng(0)
    return lambda seen: best.predict(seen)[0] + generator.normal(0, 0.4, (len(seen), trial.task.action_size))


@EVERY
def test_no_action_beats_the_optimal_one_in_the_states_of_a_noisy_policy(name):
    task, options = CASES[name]
    oracle = flexgym.oracle(task, **options)
    trial = make_trial(task, options, 100)
    [batch] = trial.player(noisy(trial)).play(lambda seed, size: trial.begin(seed, size, record=True), range(100))
    seen, actions = batch.record.observations, batch.record.actions
    advantages = oracle.advantage(seen, actions)
    assert advantages.max() <= oracle.error < 0.02 * -advantages.sum(axis=1).mean()
    flat = seen.reshape(-1, seen.shape[-1])
    assert np.abs(oracle.advantage(flat, trial.resolve("optimal").predict(flat)[0])).max() <= oracle.error
    assert not oracle.value(batch.observe()).any()


@EVERY
def test_q_is_the_mean_of_the_reward_and_the_next_value(name):
    """Each of a few states is played on in many copies, whose futures are drawn anew."""
    task, options = CASES[name]
    oracle = flexgym.oracle(task, **options)
    trial = make_trial(task, options, 1)
    policy, copies = noisy(trial), 4000
    batch = Batch(trial.task, copies)
    for seed, last in enumerate(np.linspace(0, trial.task.steps - 1, 5).astype(int)):
        batch.seed([seed] * copies, batch.rows)
        batch.start(batch.rows)
        for step in range(last + 1):
            seen = batch.observe()[0]
            action = policy(seen[None])[0]
            if step == last:
                redraw(batch)
            rewards = batch.advance(batch.check(np.tile(action, (copies, 1))), batch.rows)[0]
        targets = rewards + oracle.value(batch.observe())
        sampling = 4.5 * targets.std() / np.sqrt(copies)
        assert oracle.q(seen, action) == pytest.approx(targets.mean(), abs=sampling + oracle.error + 1e-5)


def redraw(batch):
    if not batch.task.dated:
        return batch.redraw(0)
    now = batch.clock[0]  # AncillaryPricing's load is a real day, and only its weather is drawn
    if now + 1 < batch.task.steps:
        chances = batch.task.transition[batch.state.weather[0, now]]
        batch.state.weather[:, now + 1] = np.random.default_rng(0).choice(len(chances), batch.size, p=chances)


def test_a_small_fleet_matches_a_literal_program_over_both_cars():
    """Needs move in halves, so that the values between whole units are tested too."""
    prices, moves = [[1, 3], [2, -1], [4, 0.5]], [[0.7, 0.3], [0.4, 0.6]]
    early, wear, penalty, chance = 0.2, 0.3, 3.0, 0.6
    problem = {"market": "fleet", "n_chargers": 2, "unit": 1, "cars": [{"need": 2, "stay": 3, "share": 1}]}
    problem |= {"arrival": [chance] * 3, "prices": prices, "transition": [moves] * 2, "early": early}
    problem |= {"max_need": 2, "wear": wear, "unmet_penalty": penalty}

    def fates(need, amount, step):
        """The chance, the penalty and the next need of each way that a charger can go. None is an empty one."""
        leaves = 1.0 if need is None or step == 2 else early
        fine = 0 if need is None else penalty * (need - amount)
        stays = [(1 - leaves, 0, need - amount)] if leaves < 1 else []
        return [*stays, (leaves * chance, fine, 2.0), (leaves * (1 - chance), fine, None)]

    def q(step, state, needs, amounts):
        total = -sum(prices[step][state] * one + wear * max(-one, 0) for one in amounts)
        for pair in itertools.product(*(fates(*one, step) for one in zip(needs, amounts, strict=True))):
            later = sum(p * value(step + 1, other, (pair[0][2], pair[1][2])) for other, p in enumerate(moves[state]))
            total += pair[0][0] * pair[1][0] * (later - pair[0][1] - pair[1][1])
        return total

    def choices(need):
        return [0] if need is None else [one for one in (-1, -0.5, 0, 0.5, 1) if 0 <= need - one <= 2]

    @cache
    def value(step, state, needs):
        return 0 if step == 3 else max(q(step, state, needs, one) for one in itertools.product(*map(choices, needs)))

    oracle = flexgym.oracle("Fleet", problem=problem)
    env, generator = gym.make("flexgym/Fleet-v0", problem=problem), np.random.default_rng(0)
    for seed in range(15):
        seen = env.reset(seed=seed)[0]
        for step in range(3):
            own = env.unwrapped._batch.state
            needs = tuple(need if later >= 0 else None for need, later in zip(own.need[0], own.later[0], strict=True))
            amounts = [generator.choice(choices(need)) for need in needs]
            literal = value(step, own.path[0, step], needs), q(step, own.path[0, step], needs, amounts)
            assert (oracle.value(seen), oracle.q(seen, amounts)) == pytest.approx(literal, abs=1e-5)
            seen = env.step(np.array(amounts, float))[0]


@pytest.mark.parametrize("name", ["own battery", "own pricing", "own supply", "own arrivals"])
def test_the_value_after_a_bad_first_step_is_what_solve_finds_for_the_rest(name):
    task, options = CASES[name]
    problem = options["problem"]
    env = gym.make(f"flexgym/{task}-v0", **options)
    oracle = flexgym.oracle(env)
    first = flexgym.solve(problem)
    field = next(one for one in ("welfare", "expected_value", "expected_cost") if one in first)
    sign = -1 if field == "expected_cost" else 1
    assert oracle.value(env.reset(seed=0)[0]) == pytest.approx(sign * first[field], abs=1e-4)
    if name == "own arrivals":
        return  # a problem cannot begin with a backlog
    seen = env.step(np.full(env.action_space.shape, 0.3))[0]
    state = env.unwrapped._batch.state
    rest = copy.deepcopy(problem)
    for key in {"load", "supply", "import_prices", "export_prices", "prices", "residual_load"} & rest.keys():
        rest[key] = rest[key][1:]
    if name == "own pricing":
        rest |= {"initial_state": int(state.weather[0, 1]), "initial_net_demand": state.last_net[0]}
        rest["consumers"] = [one | {"value": one["value"][1:]} for one in rest["consumers"]]
    else:
        rest |= {"initial_state": int(state.path[0, 1]), "transition": rest["transition"][1:]}
        rest |= {"initial": state.level[0]} if name == "own battery" else {"demand": state.waiting[0, :-1]}
    assert oracle.value(seen) == pytest.approx(sign * flexgym.solve(rest)[field], abs=1e-4)


@EVERY
def test_what_is_no_state_gets_an_error_and_never_a_number(name):
    task, options = CASES[name]
    oracle = flexgym.oracle(task, **options)
    seen = gym.make(f"flexgym/{task}-v0", **options).reset(seed=0)[0]
    for wrong, cause in [
        (seen[:-1], "rows of"),
        (seen * np.nan, "NaN"),
        (seen + 0.37, "no state of this task"),
        (np.r_[seen[0], seen[1:] - 0.4], "no state of this task"),
        (np.r_[seen[:-1], 1e6], "no state of this task"),
    ]:
        with pytest.raises(flexgym.InputError, match=cause):
            oracle.value([wrong])
    with pytest.raises(flexgym.InputError, match="an action must have shape"):
        oracle.q([seen], np.zeros((2, 1)))


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        ("Fleet", "site_limit='none'"),
        ("DeadlineSupplyMarkov", "allocation='fixed'"),
        ("DeadlineSupply", "only the value with hindsight"),
        ("NonPreemptive", "not kept as a table"),
    ],
)
def test_other_tasks_are_refused_with_the_reason(task, cause):
    with pytest.raises(flexgym.InputError, match=f"{cause}.*diagnose"):
        flexgym.oracle(task)


def test_an_env_in_wrappers_that_change_it_is_refused():
    env = gym.wrappers.TransformReward(gym.make("flexgym/DeadlineArrivals-v0", horizon=4), np.tanh)
    with pytest.raises(flexgym.InputError, match="TransformReward"):
        flexgym.oracle(env)
