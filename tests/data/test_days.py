import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexgym import InputError
from flexgym.data.days import SEASONS, line_up
from flexgym.data.profiles import Profile, bundled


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
