import datetime
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flexgym
from flexgym import InputError
from flexgym.data.days import SEASONS, line_up
from flexgym.data.profiles import Profile, bundled
from flexgym.data.splits import Holdout
from flexgym.support.notes import Severity


def dated(first, days, origin="file"):
    return Profile(np.arange(days, dtype=float)[:, None], np.datetime64(first) + np.arange(days), origin, first)


def weeks(dates):
    return {date.isocalendar()[1] for date in dates.tolist()}


def test_splits_are_whole_weeks_from_every_season():
    days = line_up({"supply": bundled("solar")})
    parts = [weeks(days.dates[days.select(split)]) for split in ("train", "validation", "test")]
    assert sum(map(len, parts)) == len(set.union(*parts)) == 53
    assert all(len(days.select(split, season)) >= 7 for split in ("train", "validation", "test") for season in SEASONS)


def test_the_storm_is_kept_out_of_the_default_splits():
    days = line_up({"supply": bundled("solar"), "prices": bundled("ercot")})
    daily = days.table("prices", 1)[:, 0]
    assert daily[days.select("storm")].min() > 1
    assert max(daily[days.select(split)].max() for split in ("train", "validation", "test")) < 1


@given(st.integers(1, 300), st.sampled_from([1, 24, 96]))
def test_resampling_conserves_energy(periods, steps):
    profile = Profile(np.random.default_rng(steps).random((3, steps)), None, "numbers", "")
    assert profile.resample(periods).mean(axis=1) == pytest.approx(profile.values.mean(axis=1))


def test_sources_are_joined_by_date_or_else_by_week_and_weekday():
    sources = {
        "supply": dated("2024-01-01", 366),
        "prices": dated("2023-12-01", 300),
        "sessions": dated("2019-01-01", 400),
    }
    days = line_up(sources)
    own = {name: source.dates[days.index[name]].tolist() for name, source in sources.items()}
    assert own["supply"] == own["prices"]
    assert [day.isocalendar()[1:] for day in own["supply"]] == [day.isocalendar()[1:] for day in own["sessions"]]
    assert any("same ISO week and weekday" in note for note in days.notes)
    assert any("left out" in note for note in days.notes)


def test_sources_from_other_seasons_need_the_cycle_rule():
    sources = {"supply": dated("2024-10-07", 28), "prices": dated("2022-03-01", 100)}
    with pytest.raises(InputError, match="align='cycle'"):
        line_up(sources)
    days = line_up(sources, "cycle")
    for name in sources:
        parts = [set(days.index[name][days.select(split)].tolist()) for split in ("train", "validation", "test")]
        assert len(set.union(*parts)) == sum(map(len, parts))


@pytest.mark.parametrize(
    ("count", "rule"), [(400, "ISO weeks"), (21, "weeks, in order"), (5, "single days"), (2, "too few")]
)
def test_short_data_says_how_it_was_split(count, rule):
    assert rule in line_up({"supply": dated("2024-01-08", count)}).notes[-1]


@pytest.mark.parametrize("count", [6, 30, 366, 800])
def test_every_day_is_a_test_day_in_just_one_fold(count):
    sources = {"supply": dated("2024-01-08", count)}
    if count == 30:  # five weeks
        with pytest.raises(InputError, match="too short for all 6 folds"):
            [line_up(sources, holdout=Holdout(fold)) for fold in range(6)]
        return
    folds = [line_up(sources, holdout=Holdout(fold)).splits for fold in range(6)]
    assert (sum(splits["test"].astype(int) for splits in folds) == 1).all()
    for splits in folds:
        assert (splits["train"].astype(int) + splits["validation"] + splits["test"] == 1).all()
    np.testing.assert_equal(folds[0], line_up(sources).splits)


def test_later_days_can_be_held_out():
    days = line_up({"supply": dated("2023-01-01", 730)}, holdout=Holdout(test_from="2024-03-01"))
    late = days.dates >= np.datetime64("2024-03-01")
    np.testing.assert_equal(days.splits["test"], late)
    np.testing.assert_equal(days.splits["train"] ^ days.splits["validation"], ~late)
    assert days.splits["validation"].sum() == 71  # ten whole weeks, and the last day of 2022's week 52
    assert not set(days.weeks[days.splits["validation"]]) & set(days.weeks[days.splits["train"]])
    assert all(note.severity is Severity.INFO for note in days.notes)


@pytest.mark.parametrize("date", ["2022-12-01", "2023-01-02", "2025-01-01"])
def test_a_date_that_leaves_a_split_empty_is_refused(date):
    with pytest.raises(InputError, match="runs from 2023-01-01 to 2024-12-30"):
        line_up({"supply": dated("2023-01-01", 730)}, holdout=Holdout(test_from=date))


def test_weather_that_lands_in_two_splits_is_the_first_note():
    assert not any("not unseen" in note for note in flexgym.evaluate("edf", "DeadlineSupplySpot", 30, fold=3).notes)
    result = flexgym.evaluate("edf", "DeadlineSupplySpot", 30, test_from=datetime.date(2022, 1, 1))
    assert re.match(r"On \d+ of the 36\d test days, the supply.* is of a date that training days draw", result.notes[0])


def test_a_run_keeps_its_holdout(cli):
    flags = ("--steps", 1, "--episodes", 30, "--set", "horizon=2", "--set", "test_from=2016-10-01", "--set", "fold=2")
    notes = cli.json("run", "RateSupply", *flags, "--out", "run")["notes"]
    assert any("92 test; test days from 2016-10-01 on" in note for note in notes)
    assert flexgym.evaluate("run", "RateSupply", 30).notes == notes
    assert "must be a date" in cli.refused("evaluate", "RateSupply", "--policy", "even", "--set", "test_from=June")
