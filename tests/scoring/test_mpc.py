"""Every `mpc` has live features, forecasts as well as persistence, and nears hindsight when it is told the future."""

import copy
from functools import cache

import numpy as np
import pytest
from helpers import EXPORTS, make, play, state

import flexgym
from flexgym.baselines import battery_forecasts, battery_markov, battery_mpc, charging_mpc, fleet, forecasts, spot_mpc
from flexgym.baselines.forecasts import Futures
from flexgym.markets.fleet.schedule import Visits
from flexgym.registry import TASKS

EVERY_MPC = pytest.mark.parametrize("name", [name for name, entry in TASKS.items() if "mpc" in entry.baselines])


def clock(env):
    return int(env.unwrapped._batch.clock[0])


def steps_an_hour(task):
    return 60 // getattr(task.options, "step_minutes", 60)


class Spot:
    """The way into one kind of `mpc`. Series are on the last axis, and forecasts are (cases, steps ahead, series)."""

    planner = spot_mpc

    def truth(self, task, own):
        return np.column_stack([own.supply[0], own.price[0]])

    def features(self, task, seen):
        return np.hstack(forecasts.read_recent(task, seen))

    def forecast(self, task, step, seen):
        return np.stack(forecasts.futures(task, step, seen, 16), axis=-1).mean(axis=1)

    def true_futures(self, env, scenarios):
        rest = self.truth(env.unwrapped.task, state(env))[clock(env) :]
        return Futures(*(np.tile(series, (1, scenarios, 1)) for series in rest.T))

    def foresee(self, env, patch):
        patch.setattr(self.planner, "futures", lambda *_: self.true_futures(env, 2))


class Lot(Spot):
    planner = charging_mpc

    def truth(self, task, own):
        return np.column_stack([task.supply[own.day[0]], task.spot.table[own.day[0]]])

    def foresee(self, env, patch):
        super().foresee(env, patch)
        patch.setattr(charging_mpc, "arrivals", lambda *_: np.tile(state(env).cars, (2, 2, 1, 1)))


class SpotChain(Spot):
    def features(self, task, seen):
        return task.chain.classes[task.read_world(seen)[1]]

    def forecast(self, task, step, seen):
        return np.stack(spot_mpc.chain_futures(task, step, task.read_world(seen)[1]), axis=-1).mean(axis=1)

    def foresee(self, env, patch):
        patch.setattr(spot_mpc, "chain_futures", lambda *_: self.true_futures(env, 2))


class Home:
    def truth(self, task, own):
        return task.episode_inputs(own.day[0])

    def features(self, task, seen):
        return battery_forecasts.read_forecast(task, task.observation_layout.split(seen)).features.reshape(
            len(seen), -1
        )

    def forecast(self, task, step, seen):
        return battery_forecasts.scenarios(task, step % 24, seen).mean(axis=1)

    def rest(self, env, length):
        return self.truth(env.unwrapped.task, state(env)).take(clock(env) + np.arange(length), axis=0, mode="clip")

    def foresee(self, env, patch):
        patch.setattr(battery_mpc, "scenarios", lambda task, *_: self.rest(env, task.ahead)[None, None])


class HomeChain(Home):
    def truth(self, task, own):
        return task.path_inputs(own, 0)

    def features(self, task, seen):
        return task.read(seen)[1][:, None]

    def forecast(self, task, step, seen):
        return task.chain.forecasts(task.world.inputs, step % 24, 36).swapaxes(0, 1)[task.read(seen)[1]]

    def foresee(self, env, patch):
        chain = env.unwrapped.task.chain
        patch.setattr(battery_markov, "_mean_plans", battery_markov._mean_plans.__wrapped__)
        patch.setattr(chain, "forecasts", lambda _, __, length: self.rest(env, length)[:, None].repeat(chain.states, 1))


class CarPark:
    def truth(self, task, own):
        return task.fleet.prices[np.arange(task.steps), own.path[0, :-1], None]

    def features(self, task, seen):
        return task.read(seen)[1][:, None]

    def forecast(self, task, step, seen):
        return fleet.mean_prices(task, step).T[task.read(seen)[1], :, None]

    def foresee(self, env, patch):
        task = env.unwrapped.task
        known = {}

        def coming(_, step, later):
            if env.np_random_seed not in known:
                twin = copy.deepcopy(env.unwrapped)
                twin.reset(seed=env.np_random_seed)
                [known[env.np_random_seed]] = task.visits(state(twin))
            visits = known[env.np_random_seed]
            visits = visits._replace(first=visits.first - step, stop=visits.stop - step)
            return Visits(*(part[visits.first > 0] for part in visits))

        patch.setattr(fleet, "coming", coming)
        patch.setattr(fleet, "mean_prices", lambda _, step: self.truth(task, state(env))[step:].repeat(24, axis=1))


# Shorter weeks, and a car park whose cars leave when they say.
OPTIONS = {"BatteryMarkov": {"days": 2}, "Fleet": {"early": 0}}
PROBES = {
    "Fleet": CarPark(),
    "DeadlineSupplySpot": Spot(),
    "RateSupplySpot": Spot(),
    "ChargingLot": Lot(),
    "DeadlineSupplyMarkov": SpotChain(),
    "Battery": Home(),
    "BatteryMarkov": HomeChain(),
}


@cache
def held_out(name):
    """The task, and of 200 episodes on validation days: (episodes, steps, ...) of observations and of true series."""
    env = make(name, split="validation", **OPTIONS.get(name, {}))
    task = env.unwrapped.task
    action = np.zeros(env.action_space.shape, np.float32)
    seen = []
    true = []
    for seed in range(200):
        seen.append(play(env, lambda _: action, seed)[2][:-1])
        true.append(PROBES[name].truth(task, state(env)).copy())
    return task, np.array(seen, float), np.array(true)


@EVERY_MPC
def test_no_feature_is_constant(name):
    task, seen, _ = held_out(name)
    by_day = seen[:, 10 * steps_an_hour(task)]
    assert (PROBES[name].features(task, by_day).std(axis=0) > 1e-3).all()


@EVERY_MPC
def test_forecasts_are_no_worse_than_persistence(name):
    """By the squared error of each series. Spikes would decide it all, so values count by their asinh."""
    task, seen, true = held_out(name)
    hour = steps_an_hour(task)
    scale = np.abs(true).mean(axis=(0, 1))
    true = np.arcsinh(true / scale)
    starts = range(0, true.shape[1] - hour, hour)
    guesses = {step: np.arcsinh(PROBES[name].forecast(task, step, seen[:, step]) / scale) for step in starts}
    for ahead in (hour, 3 * hour, 12 * hour):
        steps = [step for step in starts if step + ahead < true.shape[1]]
        ours = np.mean([(guesses[step][:, ahead] - true[:, step + ahead]) ** 2 for step in steps], axis=(0, 1))
        theirs = np.mean([(true[:, step] - true[:, step + ahead]) ** 2 for step in steps], axis=(0, 1))
        assert (ours <= theirs).all(), ahead


@EVERY_MPC
def test_given_the_true_future_it_comes_close_to_hindsight(name, monkeypatch):
    env = make(name, split="validation", **OPTIONS.get(name, {}))
    PROBES[name].foresee(env, monkeypatch)
    gained = 0.0
    possible = 0.0
    for seed in range(3 if name == "BatteryMarkov" else 10):
        env.reset(seed=seed)
        batch = env.unwrapped._batch
        best = batch.best_returns() if batch.task.dated else batch.task.hindsight(batch.state)
        naive = play(env, "naive", seed)[0]
        gained += play(env, "mpc", seed)[0] - naive
        possible += best[0] - naive
    assert 0.99 <= gained / possible <= 1 + 1e-4


@pytest.mark.parametrize(
    ("name", "earned"),
    [
        ("DeadlineSupplySpot", -1.15491),
        ("DeadlineSupplyMarkov", -1.02628),
        ("ChargingLot", -1.46174),
        ("Battery", 3.64622),
    ],
)
def test_those_corrected_since_the_releases_earn_what_they_did(name, earned):
    assert flexgym.evaluate("mpc", name, 4).mean_return == pytest.approx(earned, rel=1e-4)


SITE = {"import_fee": 0.15, "monthly_peak_charge": 8, "supply": 0, "charger_power": 11, "min_power": 4.1}


def check_peak_shaving(start, end, lower_limits, **options):
    def played(limit):
        return flexgym.backtest("mpc", "ChargingLot", start, end, site_limit=limit, step_minutes=60, **SITE, **options)

    own = played(50)["mpc"]
    assert own.peak_power < 45
    assert own.cost <= 1.01 * min(played(limit)["mpc"].cost for limit in lower_limits)


def test_no_lower_site_limit_shaves_a_months_peak_better():
    check_peak_shaving("2022-02-01", "2022-02-28", [25, 35])


@pytest.mark.skipif(not EXPORTS.exists(), reason="needs third-party files")
def test_no_lower_site_limit_shaves_a_busy_real_months_peak_better():
    year = EXPORTS / "full_year"
    check_peak_shaving(
        "2019-11-01",
        "2019-11-30",
        [30],
        sessions=year / "norway_sessions.csv",
        prices={"file": year / "smard_prices_2024.csv", "column": "Deutschland"},
        prices_published=13,
        timezone="Europe/Berlin",
        circuits=[{"chargers": [0, 1, 2, 3], "limit": 22}],
    )
