"""The hindsight bounds are exact: a linear program agrees, a plan reaches them, and no policy passes them."""

import literal
import numpy as np
import pytest
from helpers import make, noisy, play, state

import flexgym
from flexgym.baselines.spot import follow
from flexgym.envs.common import spot
from flexgym.envs.site import plans as site
from flexgym.registry import TASKS

SEEDS = pytest.mark.parametrize("seed", range(6))
SPOT = pytest.mark.parametrize("name", ["DeadlineSupplySpot", "RateSupplySpot"])


def wild_prices(seed, steps):
    """Negative prices and spikes on every day."""
    return 0.05 * np.sinh(np.random.default_rng(seed).normal(0.7, 1.5, (30, steps)))


def bound(env, seed):
    env.reset(seed=seed)
    return env.unwrapped._batch.best_returns()[0]


@SPOT
@SEEDS
def test_spot_bound_is_exact(name, seed):
    env = make(name, prices=wild_prices(seed, 24) if seed % 2 else "ercot")
    best, task, own = bound(env, seed), env.unwrapped.task, state(env)
    problem = {"services" if name == "RateSupplySpot" else "demand": own.order[0], "supply": own.supply[0]}
    assert -best == pytest.approx(
        literal.spot_cost(problem, own.price[0], task.rules.max_purchase, task.rules.markup), abs=1e-6
    )

    def with_hindsight(seen):
        now, supply, waiting = task.read(seen[None].astype(float))
        taken = spot.best_plan(task.rules, own.waiting[0], own.supply[0, now[0] :], own.price[0, now[0] :]).taken[:1]
        return follow(task, supply, waiting, taken[:, spot.BOUGHT], taken.sum(axis=1))[0]

    assert play(env, with_hindsight, seed)[0] == pytest.approx(best, abs=1e-3)


@SEEDS
@pytest.mark.parametrize("options", [{}, {"site_limit": 6}, {"peak_charge": 0.05}, {"prices": wild_prices(0, 96)}])
def test_charging_bound_is_exact(seed, options):
    env = make("ChargingLot", **options)
    best, task, own = bound(env, seed), env.unwrapped.task, state(env)
    solar, prices, cap = task.supply[own.day[0]], task.spot.table[own.day[0]], own.best_peak[0]
    assert -best == pytest.approx(literal.site_cost(own.cars[0], solar, prices, *task.site[:3]), abs=1e-6)

    def with_hindsight(seen):
        now, energy = round(seen[0] * 96), np.zeros(20)
        jobs, waits = (
            site.list_jobs(task.site, own.chargers[0], task.site.seat, own.cars[0], now, 96 - now),
            own.chargers[0, :, site.NEED] > 0,
        )
        if waits.any():
            energy[waits] = site.best_plan(task.site, jobs, solar[now:], prices[now:], own.peak[0], cap, 0)[0].given[
                : waits.sum(), 0
            ]
        return task.action(own.chargers, energy[None])[0]

    earned, info, _ = play(env, with_hindsight, seed)
    # Under a peak charge the bound may also curtail solar at a negative price, up to a peak that comes only later.
    allowance = -prices.clip(max=0) @ solar if task.site.peak_charge else 0
    assert best - allowance - 1e-4 <= earned <= best + 1e-6
    assert info["requested_energy"] == pytest.approx(own.cars[0, :, 2].sum())
    assert info["renewable_energy"] + info["grid_energy"] + info["unmet_energy"] == pytest.approx(
        info["requested_energy"]
    )
    assert info["peak_power"] <= 4 * task.site.limit + 1e-9


@pytest.mark.parametrize("name", ["DeadlineSupplySpot", "RateSupplySpot", "ChargingLot"])
@pytest.mark.parametrize("options", [{}, {"prices": wild_prices(1, 24), "prices_published": True}, {"split": "storm"}])
def test_no_policy_beats_the_bound(name, options):
    for policy in TASKS[name].baselines:
        result = flexgym.evaluate(policy, name, 20, **options)
        assert result.regrets.min() >= -1e-6
        assert (result.reference, set(result.savings)) == ("bound", {"mpc", make(name).unwrapped.task.naive})
    env = make(name, reward="regret", **options)
    assert play(env, noisy(env, "mpc", 0.05, 0), 0)[0] <= 1e-6
    with pytest.raises(flexgym.InputError, match="only a hindsight bound"):
        flexgym.baseline("optimal", env)


@SPOT
@SEEDS
def test_at_a_flat_price_the_bound_is_the_papers_optimum(name, seed):
    assert bound(make(name, prices=0.2), seed) == pytest.approx(
        play(make(name.removesuffix("Spot")), "optimal", seed)[0], abs=1e-4
    )


@pytest.mark.parametrize("name", ["DeadlineSupplySpot", "RateSupplySpot", "ChargingLot"])
def test_mpc_knows_neither_the_days_future_nor_any_other_test_day(name):
    prices, supply = wild_prices(2, 24), np.abs(wild_prices(3, 24)) * 50
    env = make(name, prices=prices, supply=supply, split="test")
    seen, day = play(env, "mpc", 0)[2], env.unwrapped._batch.day[0]
    days = env.unwrapped.task.days
    rows = np.setdiff1d(np.arange(30), days.index["prices"][days.splits["train"]])
    for table in (prices, supply):
        kept = table[days.index["prices"][day], :12].copy()
        table[rows] *= 1.5
        table[days.index["prices"][day], :12] = kept
    other = play(make(name, prices=prices, supply=supply, split="test"), "mpc", 0)[2]
    np.testing.assert_equal(other[: len(seen) // 2], seen[: len(seen) // 2])
    assert (other != seen).any()
