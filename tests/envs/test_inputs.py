"""What the user gives is what is played, or else the result's first notes say what became of it."""

import numpy as np
import pandas as pd
import pytest
from helpers import make

import flexgym
from flexgym.core.making import make_task
from flexgym.core.task import FOR_TRAINING, FORMS
from flexgym.registry import GAMES, TASKS
from flexgym.scoring.evaluation import make_trial
from flexgym.support.importing import load

ENTRIES = TASKS | GAMES
MORNINGS = [0] * 6 + [1, 1] + [0] * 16

# For every option, a value that is not its default.
OTHER = {
    "season": "summer",
    "align": "cycle",
    "fold": 1,
    "test_from": "2016-10-01",
    "horizon": 4,
    "supply": [1.0, 3.0],
    "load": [1.0, 3.0],
    "prices": 0.3,
    "renewable_share": 0.33,
    "demand_scale": 1.5,
    "allocation": "fixed",
    "utility": "concave",
    "objective": "profit",
    "payment": "marginal",
    "flexibility": "claimed",
    "timezone": "Europe/Berlin",
    "currency": "NOK",
    "step_minutes": 30,
    "first_hour": 3,
    "import_fee": 0.11,
    "export_prices": 0.02,
    "deadline_shares": [0.5, 0.5],
    "values": [0.1, 0.5],
    "services": [[5, 2], [3, 1]],
    "demand": [2.0] * 24,
    "day_ahead": [1] * 24,
    "circuits": [{"chargers": [0, 1], "limit": 2}],
    "n_agents": 5,
    "initial": 2.0,
    "min_power": 1.4,
    "min_value": 0.5,
}
NEEDS_MORE = {"sessions", "metered", "consumers", "loads", "users", "pricing"}  # these have tests of their own


def other_value(name, usual):
    if name in OTHER:
        return OTHER[name]
    if isinstance(usual, bool):
        return not usual
    if isinstance(usual, int):
        return usual - 1 if usual > 1 else usual + 1
    return 0.5 * usual if usual else 0.7


def returns(name, options):
    trial = make_trial(name, options, 6)
    batch = trial.begin(0, 6)
    generator = np.random.default_rng(0)
    seen = []
    for _ in range(trial.task.steps):
        seen.append(batch.observe().ravel())
        actions = generator.uniform(-1, 1, (6 * trial.task.agents, trial.task.action_size))
        batch.advance(batch.check(actions), batch.rows)
    return trial, [*np.concatenate(seen), *batch.returns, *batch.totals.ravel(), trial.task.currency]


@pytest.mark.parametrize("own_supply", [False, True])
@pytest.mark.parametrize("name", ENTRIES)
def test_every_option_has_an_effect_or_is_named_in_a_note(name, own_supply):
    fields = load(ENTRIES[name].task).Options.model_fields
    base = {"supply": [2.0, 4.0, 1.0]} if own_supply and "supply" in fields else {}
    if name in ("Fleet", "ChargingLot"):
        base |= {"n_chargers": 4}
    usual = returns(name, base)[1]
    tried = 0
    # The effects of the forms are tested in core/test_forms.py.
    for option in fields.keys() - {*FOR_TRAINING, *NEEDS_MORE, *FORMS, *base}:
        try:
            trial, played = returns(name, base | {option: other_value(option, fields[option].default)})
        except flexgym.InputError:  # a refusal is no silence
            continue
        tried += 1
        if played == usual:
            named = [note for note in [*trial._unused, *trial.task.notes] if note.startswith(f"{option} ")]
            assert named or trial.probe.checksums != make_trial(name, base, 6).probe.checksums, option
    assert tried > len(fields) / 2 - 3


@pytest.mark.parametrize(
    ("task", "options", "words"),
    [
        ("DeadlineSupply", {"supply": [9.0] * 24, "renewable_share": 1.0}, "renewable_share has no effect"),
        ("Battery", {"supply": 0.2, "renewable_share": 2.0, "days": 1}, "renewable_share has no effect"),
        ("DeadlineSupply", {"load": [3.0] * 24}, "which multiplies it by 3.33"),
        ("DeadlineSupply", {"load": "household", "demand": [1.0] * 24}, "load has no effect"),
        ("DeadlineSupply", {"load": "household"}, "of the demand"),
        ("DeadlineSupply", {"supply": [9.0] * 6}, "6 numbers for a day of 24 steps"),
        ("RateSupply", {"supply": 1.4}, "whole units, which changes it by 28.6%"),
        ("RateSupply", {"services": [[3, 1]], "n_services": 7}, "n_services seems to have no effect"),
        ("DeadlineArrivals", {"load": MORNINGS}, "cuts 88.1% of the arrivals"),
        ("DeadlineSupplyMarkov", {"premium": 1.01}, "premium is raised from 1.01"),
        ("Fleet", {"wear": 0.3, "n_chargers": 2}, "wear seems to have no effect"),
    ],
)
def test_an_input_that_is_changed_leads_the_notes(task, options, words):
    assert words in flexgym.evaluate("naive", task, 30, **options).notes[0]


@pytest.mark.parametrize("task", ["DeadlineSupply", "DeadlineSupplySpot", "DeadlineSupplyMarkov"])
def test_a_peaked_load_is_delivered_whole(task):
    found = flexgym.evaluate("edf", task, 1000, load=MORNINGS, split="train")
    assert found.delivered_energy == pytest.approx(240, rel=0.04)
    assert found.emergency_energy == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("task", ["DeadlineReport", "DeadlinePricing"])
def test_a_peaked_load_is_ordered_whole(task):
    batch = make_trial(task, {"load": MORNINGS}).begin(0, 2000)
    assert batch.state.market.demand.sum(axis=1).mean() == pytest.approx(240, rel=0.04)


def test_edf_stays_optimal_on_a_held_out_day_with_a_higher_peak():
    times = pd.date_range("2024-01-01", periods=24 * 40, freq="h", tz="UTC")
    kilowatts = np.where((times >= "2024-02-01") & (times.hour == 3), 30.0, 1.0)
    load = pd.DataFrame({"kW": kilowatts}, times)
    env = make("DeadlineSupply", load=load, supply=3, test_from="2024-02-01", split="test")
    seen, _ = env.reset(seed=1)
    problem, edf, earned = env.unwrapped.problem(), flexgym.baseline("edf", env), 0
    for _ in range(24):
        assert seen in env.observation_space
        seen, reward, *_ = env.step(edf.predict(seen)[0])
        earned += reward
    assert max(problem["demand"]) > 2 * env.unwrapped.task.rules.max_purchase
    assert earned == pytest.approx(-flexgym.solve(problem)["expected_cost"], rel=1e-5)


@pytest.mark.parametrize(
    ("task", "option", "steps", "more"),
    [
        ("Battery", "load", 24, {"days": 1}),
        ("Battery", "supply", 96, {"days": 1, "step_minutes": 15}),
        ("DeadlineSupply", "supply", 24, {}),
        ("RateSupply", "supply", 6, {"horizon": 6}),
        ("ChargingLot", "supply", 96, {}),
    ],
)
def test_one_number_holds_for_each_step(task, option, steps, more):
    one, listed = (flexgym.evaluate("naive", task, 4, **{option: value}, **more) for value in (2.0, [2.0] * steps))
    assert one.metrics["load_energy" if option == "load" else "renewable_available"] == pytest.approx(2 * steps)
    assert one.mean_return == listed.mean_return


def test_the_ancillary_notes_give_the_ramps_and_the_share_of_all_demand():
    found = flexgym.evaluate("optimal", "AncillaryPricing", 500, split="train")
    task = make_task("AncillaryPricing", {})
    weather = make_trial("AncillaryPricing", {}).begin(0, 20_000).state.weather
    ramps = np.square(np.diff(task.levels[np.arange(24), weather])).mean()
    stated = float(found.notes[0].split("ramp of the chain is ")[1].split(",")[0])
    assert stated == pytest.approx(ramps, rel=0.02)
    assert 0.8 * 24 / (24 + found.elastic_energy) == pytest.approx(0.35, abs=0.01)
    assert "0.8 of the fixed load" in found.notes[1]
    assert "0.35 of all demand" in found.notes[1]


def test_a_fixed_allocation_names_its_naive_baseline():
    notes = flexgym.evaluate("edf", "DeadlineSupply", 30, allocation="fixed").notes
    assert any("a score of 0 is no_purchase, and not due_now" in note for note in notes)


@pytest.mark.parametrize("utility", ["linear", "concave", "all_or_nothing"])
def test_truthful_or_nothing_is_the_best_order_at_the_true_deadline(utility):
    options = {"min_value": 0.1, "max_value": 0.9, "utility": utility}
    trial = make_trial("DeadlineReport", options, 200)
    truthful = trial.resolve("truthful")
    by_share = [
        trial.play(lambda seen, share=share: share * truthful.predict(seen)[0]) for share in np.linspace(0, 1, 41)
    ]
    best = np.max([outcome.returns for outcome in by_share], axis=0)
    earned = trial.play("truthful_or_nothing").returns
    assert earned == pytest.approx(best, abs=2e-3)
    assert trial.play("truthful").returns.mean() < earned.mean() <= trial.reference.mean()
