"""With files cut off at a moment, `act` gives the action of a backtest that began that day."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sb3_contrib import RecurrentPPO
from site_data import site

import flexgym
from flexgym.registry import TASKS

DAY = "2024-01-31"
HOUR = pd.Timedelta(hours=1)


def cut(options, end, prices_end=None):
    """The sources up to, but without, the step that begins at `end`."""
    found = dict(options)
    for name, source in options.items():
        last = prices_end if name == "prices" and prices_end else end
        if name == "sessions":
            found[name] = source[source.arrival < last]
        elif isinstance(source, pd.DataFrame):
            found[name] = source[source.index < last]
        elif name == "supply" and isinstance(source, dict):
            found[name] = source | {"file": source["file"][source["file"].index < last]}
    return found


def policies_of(task):
    return [name for name in TASKS[task].baselines if name != "random"]


def agent_for(task, options):
    from stable_baselines3 import PPO

    plain = {name: options[name] for name in ("n_chargers", "step_minutes", "prices_published") if name in options}
    model = PPO("MlpPolicy", flexgym.make_sb3_vec(task, 2, **plain), n_steps=8, batch_size=16, seed=0).learn(16)
    model.policy.action_net.weight.data *= 60  # so that its actions depend on all that it sees
    return model


@pytest.mark.parametrize("published", [False, 13])
def test_a_battery_acts_as_in_a_backtest(published):
    options = site("Battery") | {"prices_published": published}
    policies = {name: name for name in policies_of("Battery")} | {"agent": agent_for("Battery", options)}
    schedule = flexgym.backtest(policies, "Battery", DAY, DAY, **options).schedule
    for hour in (0, 9, 18):
        now = pd.Timestamp(DAY) + hour * HOUR
        known = pd.Timestamp(DAY) + (48 if hour >= 13 else 24) * HOUR if published else None
        so_far = cut(options, now + HOUR, known)
        for name, policy in policies.items():
            rows = schedule[schedule.policy == name].reset_index()
            level = rows.level[hour - 1] if hour else options["initial"]
            answer = flexgym.act(policy, "Battery", now, level=level, peak=max([0, *rows.grid_energy[:hour]]), **so_far)
            assert answer["power"] == pytest.approx(rows.charged_energy[hour] - rows.discharged_energy[hour], abs=1e-4)
            assert not any("stood in" in note for note in answer["notes"])


def test_a_lot_acts_as_in_a_backtest():
    options = site("ChargingLot") | {"n_chargers": 8, "min_power": 1.4}
    policies = {name: name for name in policies_of("ChargingLot")} | {"agent": agent_for("ChargingLot", options)}
    made = flexgym.backtest(policies, "ChargingLot", DAY, DAY, **options)
    timeline = made.timeline
    drawn = 0
    for hour in (3, 12, 20):
        now = pd.Timestamp(DAY) + hour * HOUR
        for name, policy in policies.items():
            given = made.chargers[made.chargers.policy == name].assign(
                hour=lambda rows: rows.time.str[11:13].astype(int)
            )
            cars = []
            expected = []
            for number, (arrival, departure, energy, _, charger) in enumerate(timeline.cars):
                if arrival <= hour < departure:
                    own = given[given.car == number]
                    wanted = max(energy - own.energy[own.hour < hour].sum(), 0)
                    leaves = pd.Timestamp(DAY) + departure * HOUR
                    cars.append({"name": f"no. {number}", "departure": leaves, "energy": wanted, "charger": charger})
                    expected.append(own.energy[own.hour == hour].sum())
            peak = made.schedule.query("policy == @name").grid_energy[:hour].max()
            answer = flexgym.act(policy, "ChargingLot", now, cars=cars, peak=peak, **cut(options, now + HOUR))
            assert answer["power"] == pytest.approx(expected, abs=1e-3), (name, hour)
            assert answer["cars"] == [car["name"] for car in cars]
            drawn += sum(expected)
    assert drawn > 20


def home(end, **more):
    return cut(site("Battery") | more, pd.Timestamp(end))


def test_it_says_what_stood_in_for_the_present_step():
    options = home(f"{DAY} 14:00")
    answer = flexgym.act("self_consumption", now=f"{DAY} 14:20", level=5, **options)
    before = options["supply"]["file"]["kW"].iloc[-1] - options["load"]["kW"].iloc[-1]
    assert (answer["time"], answer["power"]) == (f"{DAY}T14:00", pytest.approx(before, abs=1e-5))
    assert sum("60 minutes until 2024-01-31T14:00, in standard time, stood in" in note for note in answer["notes"]) == 3
    assert any("No peak was given" in note for note in answer["notes"])


def test_the_present_is_read_on_the_sites_clock():
    times = pd.date_range("2024-06-01", "2024-06-11 00:00", freq="h", tz="Europe/Berlin")
    load = pd.DataFrame({"kW": np.arange(len(times)) / 100}, times)
    options = {"load": load, "supply": 0, "prices": 0.3, "level": 9}
    for now in ("2024-06-11 00:30", "2024-06-10T22:30Z"):
        answer = flexgym.act("self_consumption", now=now, **options)
        assert (answer["time"], answer["power"]) == ("2024-06-11T00:00+02:00", pytest.approx(-2.4))
    with pytest.raises(flexgym.InputError, match="the clocks change"):
        flexgym.act("idle", now="2024-10-27 02:30", **options)
    with pytest.raises(flexgym.InputError, match="load is stale"):
        flexgym.act("idle", **options)


def test_stale_or_missing_readings_and_bad_arguments_are_refused():
    now = f"{DAY} 14:00"
    fresh = home(f"{DAY} 15:00")
    holed = fresh | {"load": fresh["load"].drop(fresh["load"][f"{DAY} 03:00" : f"{DAY} 05:00"].index)}
    for options, cause in (
        (home(f"{DAY} 12:00"), f"is stale: its readings until now end at {DAY}T12:00"),
        (fresh | {"load": fresh["load"][:"2024-01-20"]}, "load is stale"),
        (holed, f"load lacks 180 minutes of {DAY}"),
        (fresh | {"prices_published": 13}, "prices is known until 2024-02-02T00:00"),
        (fresh | {"level": None}, "give level"),
        (fresh | {"level": 11}, "above the capacity"),
        (fresh | {"peak": -1}, "peak"),
        (fresh | {"cars": []}, "cars is for ChargingLot"),
    ):
        with pytest.raises(flexgym.InputError, match=cause):
            flexgym.act("mpc", "Battery", now, **{"level": 5} | options)
    lot = site("ChargingLot")
    for cars, cause in (
        (None, "give cars"),
        ([{"departure": "21:00", "energy": 5}], "needs the number of its charger"),
        ([{"departure": "21:00", "energy": 5, "charger": 5}], "numbered from 0 to 4"),
        ([{"departure": f"{DAY} 09:00", "energy": 5, "charger": 0}], "is before now"),
    ):
        with pytest.raises(flexgym.InputError, match=cause):
            flexgym.act("mpc", "ChargingLot", now, cars=cars, **lot)
    assert flexgym.act("mpc", "ChargingLot", now, cars=[], **lot)["power"] == []


def test_readings_after_the_present_step_change_nothing():
    options = site("Battery")
    load = options["load"]
    load = load.drop(load[f"{DAY} 14:00" : f"{DAY} 14:00"].index).drop(load[f"{DAY} 19:00" : f"{DAY} 22:00"].index)
    answers = [
        flexgym.act("self_consumption", now=f"{DAY} 14:00", level=5, **options | {"load": own})
        for own in (load, load[: f"{DAY} 13:00"])
    ]
    assert answers[0]["power"] == pytest.approx(answers[1]["power"], abs=1e-6)
    assert any(note.startswith("load has no whole reading") for note in answers[0]["notes"])


def test_zeros_stand_in_for_a_supplys_night_but_not_for_a_file_that_has_ended():
    options = home(f"{DAY} 06:00")
    sun = options["supply"]["file"]
    by_day = options | {"supply": {"file": sun[sun.kW > 1e-9], "scale": 1}}
    powers = [flexgym.act("mpc", now=f"{DAY} 05:00", level=5, **one)["power"] for one in (options, by_day)]
    assert powers[0] == pytest.approx(powers[1])
    fresh = home(f"{DAY} 15:00")
    for name, file in (("load", fresh["load"]), ("supply", fresh["supply"]["file"])):
        ended = {"file": file[: f"{DAY} 09:00"], "missing": "zero", "scale": 1}
        with pytest.raises(flexgym.InputError, match=f"{name} is stale"):
            flexgym.act("mpc", now=f"{DAY} 14:00", level=5, **fresh | {name: ended})


def test_tables_of_parked_cars_are_read_as_an_owner_means_them(tmp_path):
    def asked(text, now="17:25"):
        (tmp_path / "cars.csv").write_text(text)
        return flexgym.act("least_laxity", "ChargingLot", f"2022-03-01 {now}", cars=tmp_path / "cars.csv")

    late = asked("name,departure,energy\nvan,17:00,8\ncab,2022-03-01 17:10,8\n")
    assert late["power"] == pytest.approx([6.6, 6.6])
    assert any("Taken to leave after this step: van" in note for note in late["notes"])
    assert asked("name,departure,energy\n")["power"] == []
    assert asked("arrival,departure,energy,power\n17:20,18:00,8,3\n18:30,18:00,8,\n")["power"] == pytest.approx(
        [3, 6.6]
    )
    with pytest.raises(flexgym.InputError, match="has not arrived yet"):
        asked("arrival,departure,energy\n18:30,07:00,8\n")
    for hour in ("7", "21.00"):
        with pytest.raises(flexgym.InputError, match="write times like 07:30"):
            asked(f"name,departure,energy\nvan,{hour},8\n")


def test_a_backtest_warns_of_days_of_the_load_that_have_no_prices():
    options = site("Battery") | {"supply": 0}
    options |= {"load": options["load"][:"2024-01-13"], "prices": options["prices"]["2024-01-13":]}
    assert any("lack 3 of the days of load" in note for note in flexgym.backtest("idle", **options).notes)


def test_a_policy_with_a_memory_is_refused():
    model = RecurrentPPO("MlpLstmPolicy", flexgym.make_sb3_vec("Battery"), policy_kwargs={"lstm_hidden_size": 4})
    with pytest.raises(flexgym.InputError, match="has a memory"):
        flexgym.act(model, now="2022-03-01 10:00", level=1)


def test_the_command_answers_in_words_and_in_json(cli):
    Path("cars.csv").write_text("name,departure,energy,power\nvan,21:00,30,11\n<b>,23:00,0,7.4\n")
    lot = ("act", "ChargingLot", "--policy", "at_once", "--now", "2022-03-01 17:20", "--cars", "cars.csv")
    answer = cli.json(*lot)
    assert (answer["time"], answer["cars"], answer["power"]) == ("2022-03-01T17:15", ["van", "<b>"], [6.6, 0])
    assert "no reading of your site" in answer["notes"][0]
    status, printed, _ = cli(
        "act", "Battery", "--policy", "self_consumption", "--now", "2022-03-01 20:00", "--level", 5
    )
    assert (status, printed[:52]) == (0, "For the 60 minutes from 2022-03-01T20:00: discharge ")


def small_lot(step=60, **more):
    days = pd.date_range("2024-03-01", "2024-04-03")
    sessions = {"arrival": days + pd.Timedelta("8h"), "departure": days + pd.Timedelta("15h"), "kWh": 10.0}
    prices = {"price": 0.1, "periods": [{"price": 0.35, "start": 16, "end": 18}]}
    site = {"timezone": "Europe/Berlin", "supply": 0, "n_chargers": 2, "charger_power": 11, "site_limit": 22}
    return {"sessions": pd.DataFrame(sessions), "prices": prices, "step_minutes": step, **site, **more}


@pytest.mark.parametrize(
    ("now", "leaves", "needs", "step", "limit"),
    [
        ("17:30", "19:00", [15], 60, 22),
        ("17:55", "18:30", [6.3], 15, 22),
        ("19:00", "20:30", [16], 60, 22),
        ("19:00", "19:25", [4.4], 15, 22),
        ("17:30", "19:20", [11, 10], 60, 12),
    ],
)
def test_cars_that_come_or_leave_within_a_step_get_what_they_need(now, leaves, needs, step, limit):
    now, leaves = (pd.Timestamp(f"2024-03-20 {one}", tz="Europe/Berlin") for one in (now, leaves))
    needs = np.array(needs, float)
    while now < leaves:
        cars = [{"departure": leaves.isoformat(), "energy": need} for need in needs.clip(min=0)]
        answer = flexgym.act("mpc", "ChargingLot", now.isoformat(), cars=cars, **small_lot(step, site_limit=limit))
        assert sum(answer["power"]) <= limit + 1e-6
        assert max(answer["power"]) <= 11 + 1e-6
        assert not any(answer["unmet"])
        end = min(pd.Timestamp(answer["time"]) + pd.Timedelta(minutes=step), leaves)
        needs -= np.array(answer["power"]) * ((end - now) / pd.Timedelta("1h"))
        now = end
    assert needs.max() < 1e-3


def test_a_need_that_cannot_be_met_is_reported_by_the_cars_name(tmp_path):
    file = tmp_path / "cars.json"
    file.write_text('[{"charger": 1, "name": "Van", "departure": "18:00", "energy": 8}]')
    answer = flexgym.act("mpc", "ChargingLot", "2024-03-20 17:30", cars=file, **small_lot())
    assert (answer["cars"], answer["power"], answer["unmet"]) == (["Van"], [11], [pytest.approx(2.5)])
    assert any("Van by 2.5 kWh" in note for note in answer["notes"])
    file.write_text("[]")
    assert flexgym.act("mpc", "ChargingLot", "2024-03-20 17:30", cars=file, **small_lot())["power"] == []
