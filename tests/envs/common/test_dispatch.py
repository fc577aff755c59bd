"""DeadlineSupply and RateSupply against linear programs with hindsight."""

import literal
import numpy as np
import pytest
from helpers import make, noisy, play, state
from hypothesis import given
from hypothesis import strategies as st

import flexgym

BOTH = pytest.mark.parametrize("name", ["DeadlineSupply", "RateSupply"])
OPTIONS = st.fixed_dictionaries(
    {
        "horizon": st.sampled_from([1, 2, 5, 24]),
        "supply": st.sampled_from(["solar", "wind"]),
        "renewable_share": st.sampled_from([0.0, 0.6, 3.0]),
        "demand_scale": st.sampled_from([0.5, 1.0, 2.0]),
        "allocation": st.sampled_from(["agent", "fixed"]),
        "premium": st.sampled_from([1.01, 2.0]),
    }
)


def least_cost(problem):
    if problem["market"] == "deadline":
        return literal.deadline_cost(problem["demand"], problem["supply"][0], problem["firm_price"])
    supply = np.add(problem["day_ahead"], problem["renewable"])
    return literal.rate_cost(problem["services"], supply, problem["real_time_price"])


@BOTH
def test_the_reference_costs_what_the_lp_costs_on_every_episode(name):
    env, regret = make(name, split="test"), make(name, split="test", reward="regret")
    for seed in range(100):
        assert -play(env, "optimal", seed)[0] == pytest.approx(least_cost(env.unwrapped.problem()), abs=1e-4)
        assert play(regret, "optimal", seed)[0] == pytest.approx(0, abs=1e-4)


@BOTH
@given(OPTIONS, st.integers(0, 10**6), st.sampled_from([0.01, 0.2, 2.0]))
def test_no_policy_costs_less(name, options, seed, spread):
    env = make(name, **options)
    best = play(env, "optimal", seed)[0]
    assert -best == pytest.approx(least_cost(env.unwrapped.problem()), abs=1e-4)
    for policy in ("naive", "no_purchase", "random", noisy(env, "optimal", spread, seed)):
        assert play(env, policy, seed)[0] <= best + 1e-4


@BOTH
@given(OPTIONS, st.integers(0, 10**6))
def test_energy_balances_at_every_step(name, options, seed):
    env = make(name, **options)
    env.reset(seed=seed)
    horizon, batch, generator = options["horizon"], env.unwrapped._batch, np.random.default_rng(seed)

    def owed(now):
        return state(env).waiting[0] @ (
            horizon - now - np.arange(horizon) if name == "RateSupply" else np.ones(horizon)
        )

    for now in range(horizon):
        before, totals = owed(now), batch.totals[0].copy()
        reward = env.step(generator.uniform(-1.2, 0.6, env.action_space.shape))[1]
        available, renewable, firm, emergency, delivered = flows = batch.totals[0] - totals
        assert (flows > -1e-9).all()
        assert (state(env).waiting >= 0).all()
        assert before - owed(now + 1) == pytest.approx(delivered, abs=1e-8)
        assert renewable <= available + 1e-9
        assert renewable + emergency - 1e-9 <= delivered <= renewable + firm + emergency + 1e-9
        assert reward == pytest.approx(-0.2 * (firm + options["premium"] * emergency), abs=1e-8)
    assert owed(horizon) == 0


def test_a_toy_deadline_day():
    env = make("DeadlineSupply", horizon=3, demand=[1, 2, 3], supply=[4, 0, 1], firm_price=1)
    costs = [-play(env, policy, 0)[0] for policy in ("edf", "due_now", "no_purchase")]
    assert costs == pytest.approx([1, 4, 2], abs=1e-5)


def test_a_toy_rate_day():
    env = make(
        "RateSupply", horizon=4, services=[[4, 2]], supply=[9, 0, 0, 0], day_ahead=[0, 0, 0, 1], real_time_price=1
    )
    assert [-play(env, policy, 0)[0] for policy in ("majorization", "even")] == [1, 2]


def test_an_impossible_service_is_named():
    with pytest.raises(
        flexgym.InputError, match=r"services\[1\] is impossible: its energy 49 is above its rate 2 times the horizon 24"
    ):
        make("RateSupply", services=[[3, 1], [49, 2]])


@pytest.mark.parametrize(
    ("name", "options"), [("DeadlineSupply", {"demand": [0] * 24}), ("RateSupply", {"services": []})]
)
def test_no_demand_leaves_the_score_undefined(name, options):
    result = flexgym.evaluate("random", name, 10, **options)
    assert result.score is None
    assert result.regret > 0
    assert any("There is no score" in note for note in result.notes)
