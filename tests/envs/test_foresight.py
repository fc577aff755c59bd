"""No task that takes data shows the future, and no baseline learns from held-out days, in any form of the data."""

import numpy as np
import pandas as pd
import pytest

import flexgym
from flexgym.core.batch import Batch
from flexgym.core.making import make_task
from flexgym.registry import GAMES, TASKS
from flexgym.scoring.policies import named
from flexgym.support.importing import load

ENTRIES = TASKS | GAMES
TIMES = pd.date_range("2024-04-01", periods=24 * 7 * 10, freq="h", tz="UTC")
SMALL = {
    "Battery": {"days": 1},
    "BatteryMarkov": {"days": 1},
    "ChargingLot": {"n_chargers": 4, "step_minutes": 60},
    "Fleet": {"n_chargers": 4},
    "DeadlineArrivals": {"offers": 1},
}
# The sources whose whole day an agent is told at the start, as each task's page says. A forecast is the day's supply.
KNOWN_IN_ADVANCE = {
    "DeadlineSupply": {"load"},
    "DeadlineSupplySpot": {"load"},
    "DeadlineReport": {"load", "supply"},
    "DeadlinePricing": {"load", "supply"},
    "RateForward": {"supply"},
    "NonPreemptive": {"supply"},
    "AncillaryPricing": {"load"},
    "AncillaryConsumer": {"load"},
    "HouseholdSchedule": {"load", "supply"},
    "HouseholdReport": {"load", "supply"},
}
CASES = [(name, "gross") for name in ENTRIES]
CASES += [(name, form) for name in ("Battery", "BatteryMarkov") for form in ("net", "net and sun", "two registers")]


def readings(seed):
    generator = np.random.default_rng(seed)
    days = len(TIMES) // 24
    sun = np.sin((TIMES.hour.values - 6) * np.pi / 12).clip(0) * generator.uniform(0.2, 4, days).repeat(24)
    evening = 1 + 2 * (TIMES.hour.values == 18)
    values = {
        "load": generator.uniform(0.3, 1.2, len(TIMES)) * evening * (1 + 3 * seed),
        "supply": sun * generator.uniform(0.7, 1, len(TIMES)),
        "prices": generator.uniform(0.05, 0.3, len(TIMES)) * evening,
        "sessions": generator.uniform(2, 15, len(TIMES)),
    }
    # Files are read to a billionth of their largest value. Round peaks keep that from changing any reading.
    peaks = TIMES.hour == 22 if seed else np.arange(len(TIMES)) == 22
    values["load"][peaks] = values["prices"][peaks] = 20 if seed else 5
    values["supply"][np.roll(peaks, -9)] = 20 if seed else 5
    values["load"][np.roll(peaks, -9)] = 0
    return {name: own.round(5) for name, own in values.items()}


def options_for(name, form, values):
    def power(kilowatts):
        return pd.DataFrame({"kW": kilowatts}, TIMES)

    net = values["load"] - values["supply"]
    options = {
        "gross": {"load": power(values["load"]), "supply": power(values["supply"])},
        "net": {"load": power(net), "supply": 0},
        "net and sun": {"load": power(net), "supply": [0] * 10 + [0.5] * 4 + [0] * 10},
        "two registers": {"load": power(net.clip(0)), "supply": power((-net).clip(0)), "metered": True},
    }[form]
    comes = np.isin(TIMES.hour, (7, 10, 14))
    stays = {"arrival": TIMES[comes], "departure": TIMES[comes] + pd.Timedelta("5h"), "kWh": values["sessions"][comes]}
    options |= {"prices": pd.DataFrame({"EUR/kWh": values["prices"]}, TIMES), "sessions": pd.DataFrame(stays)}
    options |= {"first_hour": 0}
    fields = load(ENTRIES[name].task).Options.model_fields
    return {key: value for key, value in options.items() if key in fields} | SMALL.get(name, {})


def changed(where, spared=()):
    """The readings of seed 0, with those of seed 1 at some times."""
    ours, others = readings(0), readings(1)
    return {name: own if name in spared else np.where(where(name), others[name], own) for name, own in ours.items()}


def causal_baselines(name, task):
    unknown = {"nash"} if name in GAMES and task.why_no_nash() else set()
    return [one for one in ENTRIES[name].baselines if one not in {"random", *unknown}]


def played(name, task, baseline, day=None):
    """(steps, ...) of the observations and of the actions of one episode."""
    batch = Batch(task, 1)
    batch.seed(0, batch.rows)
    batch.start(batch.rows, day)
    policy = named(baseline, ENTRIES[name].id, task)
    seen, actions = [], []
    for _ in range(task.steps):
        seen.append(batch.observe())
        actions.append(policy.predict(seen[-1])[0])
        batch.advance(actions[-1], batch.rows)
    return np.array(seen), np.array(actions)


@pytest.mark.parametrize(("name", "form"), CASES)
def test_later_readings_change_no_earlier_observation_or_action(name, form):
    holdout = {"test_from": "2024-05-27", "split": "test"}
    task = make_task(name, options_for(name, form, readings(0)) | holdout)
    if not task.dated:
        pytest.skip("its episodes are drawn from a model, and are no real days")
    start = pd.Timestamp("2024-05-29", tz="UTC") + pd.Timedelta(hours=task.first_hour)
    hours = 12 if task.steps > 1 else 0
    known = KNOWN_IN_ADVANCE.get(name, ())

    def later(source):
        return start + pd.Timedelta(hours=24 if source in known else hours) <= TIMES

    other = make_task(name, options_for(name, form, changed(later)) | holdout)
    steps = max(task.steps * hours // 24, 1)
    for baseline in causal_baselines(name, task):
        ours, theirs = (played(name, one, baseline, "2024-05-29") for one in (task, other))
        for before, after in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(after[:steps], before[:steps], atol=1e-5, err_msg=baseline)
    next_day = [played(name, one, "naive", "2024-05-31") for one in (task, other)]
    if name not in GAMES and name != "HouseholdReport":  # these see no reading
        assert not np.allclose(next_day[0][0], next_day[1][0])


@pytest.mark.parametrize(("name", "form"), CASES)
def test_held_out_days_change_nothing_that_a_baseline_has_fitted(name, form):
    task = make_task(name, options_for(name, form, readings(0)))
    training = task.days.dates[task.days.splits["train"]]
    begun_on = (TIMES - pd.Timedelta(hours=task.first_hour)).tz_localize(None).values.astype("datetime64[D]")
    held_out = ~np.isin(begun_on, training) & (begun_on >= task.days.dates[0])
    other = make_task(name, options_for(name, form, changed(lambda source: held_out)))
    day = str(training[-9]) if task.dated else None
    for baseline in causal_baselines(name, task):
        seen, actions = played(name, task, baseline, day)
        policy = named(baseline, ENTRIES[name].id, other)
        theirs = np.array([policy.predict(observations)[0] for observations in seen])
        np.testing.assert_allclose(theirs, actions, atol=1e-4, err_msg=baseline)


def test_a_net_meter_gives_the_bill_of_its_two_registers():
    def bill(form):
        options = options_for("Battery", form, readings(0))
        return flexgym.backtest(["mpc"], "Battery", start="2024-05-20", end="2024-05-26", **options)["mpc"].bill

    assert bill("net") == pytest.approx(bill("two registers"))
