"""Each reference, played through its env, against an independent solution."""

import copy
import itertools

import literal
import numpy as np
import pytest
from helpers import make, noisy, play, state
from scipy.optimize import minimize

import flexgym
from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.making import make_task
from flexgym.envs.ancillary import consumer as ancillary_consumer
from flexgym.envs.household import schedule as household_schedule
from flexgym.markets.deadline.supplier import schedule

SEEDS = pytest.mark.parametrize("seed", range(4))
EXACT_ON_EVERY_EPISODE = [
    ("DeadlineReport", {}),
    ("DeadlineReport", {"utility": "all_or_nothing", "min_value": 0.2}),
    ("DeadlineReport", {"utility": "concave"}),
    ("RateForward", {}),
    ("RateForward", {"whole": True}),
    ("NonPreemptive", {}),
    ("HouseholdSchedule", {"n_appliances": 9}),
    ("HouseholdReport", {}),
]


def near(expected):
    return pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("name", "options"), EXACT_ON_EVERY_EPISODE)
def test_no_policy_beats_the_reference_whose_regret_is_zero(name, options):
    env = make(name, reward="regret", **options)
    for seed in range(8):
        assert play(env, "optimal", seed)[0] == near(0)
        for policy in ("naive", "random", noisy(env, "optimal", 0.01, seed), noisy(env, "optimal", 0.2, seed)):
            assert play(env, policy, seed)[0] <= 1e-6


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            (name, {"horizon": 1})
            for name in flexgym.registry.TASKS
            if name not in ("HouseholdSchedule", "ChargingLot", "DeadlineArrivals", "Battery", "BatteryMarkov", "Fleet")
        ),
        *((name, {"supply": 0}) for name in flexgym.registry.TASKS if name != "Fleet"),
        ("Fleet", {"n_chargers": 1, "site_limit": 0, "prices": 0.1}),
        ("DeadlineArrivals", {"horizon": 1, "deadline_shares": [1]}),
        *((name, {"days": 1, "capacity": 0}) for name in ("Battery", "BatteryMarkov")),
        ("HouseholdReport", {"n_households": 1}),
        ("NonPreemptive", {"n_types": 1, "whole": True}),
        ("AncillaryConsumer", {"weather_states": 1, "horizon": 24}),
    ],
)
def test_the_smallest_and_emptiest_markets_work(name, options):
    assert flexgym.evaluate("random", name, 8, **options).regret >= -1e-6


@SEEDS
@pytest.mark.parametrize("utility", ["linear", "convex", "all_or_nothing", "concave"])
@pytest.mark.parametrize("min_value", [1.0, 0.1])
def test_deadline_report(seed, utility, min_value):
    """Her share of each class comes from the full EDF schedule, and her best bundle from a grid over all bundles."""
    env = make("DeadlineReport", horizon=4, n_paths=8, utility=utility, min_value=min_value, max_value=min_value + 0.5)
    earned, own = play(env, "optimal", seed)[0], state(env)
    demand, paths, deadline = own.market.demand[0], own.market.forecast[0] * env.unwrapped.task.errors, own.deadline[0]
    shares = np.array([schedule(demand, path)[: deadline + 1].sum(axis=0) / demand for path in paths])
    shares[:, : deadline + 1] = 1
    bundles = np.array([parts for parts in itertools.product(range(21), repeat=4) if sum(parts) <= 20]) / 20
    got = bundles @ shares.T
    gain = {"linear": got, "convex": got**2, "all_or_nothing": got > 1 - 1e-9, "concave": got * (2 - got)}[utility]
    best = own.quantity[0] * (own.value[0] * gain.mean(axis=1) - bundles @ own.menu[0]).max()
    assert best - 1e-5 <= earned <= best + (5e-3 if utility == "concave" else 1e-5)
    assert (env.unwrapped.task.reference == "truthful") == (min_value == 1 and utility != "concave")


@SEEDS
def test_deadline_pricing(seed):
    """The realised costs are slopes of the hindsight LP, and the menu is their mean."""
    env = make("DeadlinePricing", n_paths=6)
    earned, own = play(env, "optimal", seed)[0], state(env)
    demand, steps = own.market.demand[0], 1e-3 * np.eye(6)
    slopes = np.array(
        [
            [
                (literal.deadline_cost(demand + step, path, 0.2) - literal.deadline_cost(demand, path, 0.2)) / 1e-3
                for step in steps
            ]
            for path in own.market.forecast[0] * env.unwrapped.task.errors
        ]
    )
    assert own.posted[0] == near(slopes.mean(axis=0))
    assert np.abs(slopes - own.realised[0]).max(axis=1).min() == near(0)
    assert earned == near(-np.square(slopes.mean(axis=0) - own.realised[0]).sum())


@SEEDS
@pytest.mark.parametrize("whole", [False, True])
def test_rate_forward(seed, whole):
    env = make("RateForward", whole=whole, horizon=4 if whole else 6)
    earned, own = play(env, "optimal", seed)[0], state(env)
    problem = {
        "service_prices": own.service_prices[0],
        "max_services": own.caps[0],
        "day_ahead_price": own.day_ahead_price[0],
        "real_time_price": 0.2,
        "renewable": (np.rint if whole else np.array)(own.forecast[0] * env.unwrapped.task.errors),
    }
    assert earned == near(literal.forward_profit(problem, whole))
    assert (own.plan == np.rint(own.plan)).all() == whole


@SEEDS
def test_non_preemptive(seed):
    env, whole = make("NonPreemptive"), make("NonPreemptive", whole=True, n_types=4, horizon=12)
    assert play(env, "optimal", seed)[0] == near(literal.relaxed_welfare(env.unwrapped.problem()))
    assert play(whole, "optimal", seed)[0] == near(literal.whole_welfare(whole.unwrapped.problem()))
    assert play(whole, "optimal", seed)[0] == near(flexgym.solve(whole.unwrapped.problem())["integer_welfare"])


def as_problem(task, day):
    return {
        "market": "ancillary",
        "transition": task.transition.tolist(),
        "initial_state": int(day.weather[0, 0]),
        "residual_load": (day.load[0, :, None] - task.levels).tolist(),
        "initial_net_demand": day.last_net[0],
        **dict(zip(("cost_quadratic", "ramp_up_cost", "ramp_down_cost"), task.costs, strict=True)),
        "consumers": [consumer.model_dump() for consumer in task.consumers],
    }


def expected_return(env, observation, policy, problem, set_weather):
    """The mean over every history of the weather, each played through the env."""
    rule, total = flexgym.baseline(policy, env), 0.0
    for past, chance in literal.histories(problem).items():
        if len(past) == len(problem["residual_load"]):
            twin, seen = copy.deepcopy(env), observation
            set_weather(twin, past)
            for _ in past:
                seen, reward, *_ = twin.step(rule.predict(seen)[0])
                total += chance * reward
    return total


@SEEDS
def test_ancillary_pricing(seed):
    env = make("AncillaryPricing", horizon=4)
    observation = env.reset(seed=seed)[0]
    problem = as_problem(env.unwrapped.task, state(env))

    def set_weather(twin, past):
        state(twin).weather[0] = past

    assert expected_return(env, observation, "optimal", problem, set_weather) == pytest.approx(
        literal.tree_welfare(problem), abs=1e-6
    )
    assert expected_return(env, observation, "marginal_cost", problem, set_weather) == near(
        flexgym.solve(problem)["marginal_cost_welfare"]
    )


@SEEDS
def test_the_grid_of_ancillary_pricing_loses_under_a_millionth_a_day(seed):
    """With one weather state the tree is a line, so the whole day can be checked."""
    env = make("AncillaryPricing", weather_states=1)
    env.reset(seed=seed)
    best = literal.tree_welfare(as_problem(env.unwrapped.task, state(env)))
    assert play(env, "optimal", seed)[0] == pytest.approx(best, rel=1e-6)
    assert play(make("AncillaryPricing", reward="regret"), "optimal", seed)[0] == near(0)


@SEEDS
@pytest.mark.parametrize("costs", [(0, 100, 0), (0, 10, 0), (0.08, 100, 100)])
def test_the_grid_of_ancillary_pricing_loses_little_score_where_ramps_are_dear(seed, costs):
    options = dict(zip(("cost_quadratic", "ramp_up_cost", "ramp_down_cost"), costs, strict=True))
    env = make("AncillaryPricing", weather_states=1, **options)
    env.reset(seed=seed)
    best = literal.tree_welfare(as_problem(env.unwrapped.task, state(env)))
    assert best - play(env, "optimal", seed)[0] < 1e-3 * (best - play(env, "naive", seed)[0])


def consumer_case(env, seed):
    """The first observation, the market, the consumer, and a way to choose the weather."""
    observation, task = env.reset(seed=seed)[0], env.unwrapped.task
    room, deadline, value, curvature, _ = state(env).consumer[0]
    consumer = {
        "kind": "deferrable",
        "max_power": 2.0,
        "energy": room,
        "deadline": deadline,
        "value": value,
        "curvature": curvature,
    }

    def set_weather(twin, past):
        own = state(twin)
        own.day.weather[0], batch = past, twin.unwrapped._batch
        ancillary_consumer._start(
            task.world, task.curves[0, 0], task.relief, task.charges_q, own, batch.rows, batch.key
        )

    return observation, as_problem(task, state(env).day), consumer, set_weather


@SEEDS
def test_ancillary_consumer_earns_what_she_would_in_the_exact_equilibrium(seed):
    env = make("AncillaryConsumer", horizon=5)
    observation, problem, consumer, set_weather = consumer_case(env, seed)
    nodes = {name: np.array(values) for name, values in flexgym.solve(problem)["tree"].items()}
    later = np.bincount(nodes["parent"][1:], (nodes["chance"] * nodes["q"])[1:], len(nodes["q"])) / nodes["chance"]
    best = literal.best_tree_payoff(problem, consumer, nodes["p"] + nodes["w"] + later)
    assert expected_return(env, observation, "optimal", problem, set_weather) == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("states", "ramp_up_cost"), [(2, 0.4), (2, 100), (1, 30), (1, 100)])
@pytest.mark.parametrize("pricing", ["ramp", "marginal"])
def test_ancillary_consumer_is_best_at_the_prices_that_are_charged(seed, states, ramp_up_cost, pricing):
    options = {"weather_states": states, "ramp_up_cost": ramp_up_cost, "pricing": pricing}
    env = make("AncillaryConsumer", horizon=6 if states == 1 else 4, **options)
    observation, problem, consumer, set_weather = consumer_case(env, seed)
    chances = literal.histories(problem)
    prices = dict.fromkeys(chances, 0.0)
    for path in (past for past in chances if len(past) == len(problem["residual_load"])):
        set_weather(twin := copy.deepcopy(env), path)
        now, late = state(twin).prices[0, :, [ancillary_consumer.NOW, ancillary_consumer.LATE]]
        for stage, paid in enumerate(now + np.r_[late[1:], 0], 1):
            prices[path[:stage]] += paid * chances[path] / chances[path[:stage]]
    best = literal.best_tree_payoff(problem, consumer, np.array(list(prices.values())))
    assert expected_return(env, observation, "optimal", problem, set_weather) == near(best)


@SEEDS
def test_household_schedule(seed):
    env = make("HouseholdSchedule", n_appliances=9)
    env.reset(seed=seed)
    own, appliances = state(env), []
    for kind, values, (start, end), spare in zip(
        household_schedule.KINDS.values(), own.values[0], own.window[0], own.spare[0], strict=True
    ):
        energy = spare + kind.min_power * (end - start + 1)
        appliances.append(
            {**kind._asdict(), "energy": energy, "start": start, "end": end, "value": values[start : end + 1]}
        )
    best = literal.best_payoff(appliances, 0.5, own.prices[0])
    for policy in ("random", lambda _: -np.ones(9), "optimal"):
        earned, info, _ = play(env, policy, seed)
        assert info["energy"] == near(sum(one["energy"] for one in appliances))
    assert earned == near(best)


@SEEDS
def test_household_report(seed):
    env = make("HouseholdReport")
    earned, (markets, values, *_) = play(env, "optimal", seed)[0], state(env)
    users = [
        [{"energy": energy, "start": start, "end": end, "min_power": 0, "max_power": 4, "value": own[start : end + 1]}]
        for energy, start, end, own in zip(markets.energy[0], markets.start[0], markets.end[0], values[0], strict=True)
    ]
    problem = {"curvature": 0.5, "cost_quadratic": markets.cost_quadratic, "cost_linear": markets.cost_linear}
    both = [
        literal.household_optimum({**problem, "users": some}, markets.background[0])[0] for some in (users, users[1:])
    ]
    assert earned == near(both[0] - both[1])


@SEEDS
def test_under_marginal_payments_a_lie_pays_but_never_beats_the_bound(seed):
    env = make("HouseholdReport", payment="marginal", reward="regret")
    truth = flexgym.baseline("truthful", env).predict(env.reset(seed=seed)[0])[0]
    best = -minimize(
        lambda action: -play(env, lambda _: action, seed)[0], truth.astype(float), options={"eps": 1e-3, "maxiter": 20}
    ).fun
    assert play(env, "truthful", seed)[0] + 1e-4 < best <= 0
    assert flexgym.evaluate("truthful", "HouseholdReport", 5, payment="marginal").reference == "bound"


@pytest.mark.parametrize(
    ("name", "options", "error"),
    [("NonPreemptive", {}, 1e-3), ("ChargingLot", {}, 1e-9), ("ChargingLot", {"site_limit": 6}, 1e-9)],
)
def test_a_value_to_go_that_builds_on_the_last_equals_one_from_nothing(name, options, error):
    task, generator = make_task(name, options | {"reward": "regret"}), np.random.default_rng(0)
    batch, fresh = Batch(task, 8), np.zeros(8)
    boundary = Boundary(batch)
    batch.seed([0, 0, 1, 1, 2, 3, 4, 5], batch.rows)
    for _ in range(2):
        boundary.reset()
        for _ in range(task.steps):
            forgotten = {"plan": np.zeros((0, 0, 0)), "best_value": np.full(8, np.nan)}
            blank = batch.state._replace(**{key: forgotten[key] for key in forgotten.keys() & batch.state._fields})
            task.value_to_go(blank, batch.rows, batch.clock, fresh)
            np.testing.assert_allclose(boundary._potential, fresh, atol=error, rtol=0)
            boundary.step(generator.uniform(-1, 0.3, (8, task.action_size)))
