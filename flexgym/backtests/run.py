"""Play every day of a period once and in order, knowing only the past."""

from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np

from flexgym.backtests import periods
from flexgym.backtests.accounts import BEST
from flexgym.backtests.bills import Backtest
from flexgym.backtests.periods import WEEK, Period
from flexgym.backtests.play import Play
from flexgym.backtests.sites import Site
from flexgym.backtests.timeline import Timeline
from flexgym.errors import InputError
from flexgym.registry import find
from flexgym.scoring.policies import by_name
from flexgym.support.notes import Note, Topic, as_note, warning

SEARCH_SECONDS = 30.0  # for the best plan with perfect foresight
NO_BATTERY = "idle"

Date = str | date | np.datetime64
Progress = Callable[[int, int], None]  # takes the days played so far, and all days


def backtest(
    policies: object = None, task: str = "Battery", start: Date | None = None, end: Date | None = None, **options: Any
) -> Backtest:
    """Compute what each policy would have cost over a period, and the least cost with perfect foresight.

    Every day is played once and in order. The state of charge, the parked cars and the month's peak carry over from one
    day to the next.

    Args:
        policies: One policy, a list of policies, or a dict of policies keyed by name. Each policy may have any form
            that `evaluate` accepts. The default is every baseline except `random`. The naive baseline is always
            included.
        task: The task that models the site: `"Battery"` or `"ChargingLot"`.
        start: The first day to play, such as `"2024-03-01"`. The default is the first day of the data. Baselines learn
            only from days that precede the day being played.
        end: The last day to play. The default is the last day of the data.
        **options: The task's options, except `split` and `season`. If the policy is a run, the options that define the
            task default to the values with which the run was trained.

    Returns:
        A `Backtest`, which holds each policy's bill and schedule, a lower bound on the cost of any policy, and notes.
    """
    return run_backtest(policies, task, start, end, options, lambda done, total: None)


def run_backtest(
    policies: object, task: str, start: Date | None, end: Date | None, options: dict[str, Any], progress: Progress
) -> Backtest:
    entry = find(task)
    if policies is None:
        policies = [name for name in entry.baselines if name != "random"]
    chosen = by_name(policies, task)
    if BEST in chosen:
        raise InputError(f"{BEST!r} is the name of the best plan: call your policy something else")
    site = Site.of(task, list(chosen.values()), options)
    period = periods.find_period(site.rolling.sources(site.options), site.options, start, end)
    timeline = site.timeline(period)
    chosen[site.rolling.naive] = site.rolling.naive
    plays = {name: Play(policy, entry, timeline) for name, policy in chosen.items()}
    idle = plays.get(NO_BATTERY)
    if idle is None and NO_BATTERY in entry.baselines:
        idle = Play(NO_BATTERY, entry, timeline)
    for stretch in periods.stretches(period):
        fitted = site.fitted(stretch)
        for play in dict.fromkeys(filter(None, [*plays.values(), idle])):
            for day in stretch.played:
                play.play_day(fitted, day)
        progress(stretch.played.stop, len(period.rows))

    played = {name: play.result() for name, play in plays.items()}
    meanings = {name: play.meaning for name, play in plays.items()}
    best, bound = timeline.hindsight(SEARCH_SECONDS)
    notes = _notes(period, timeline, plays)
    no_battery = idle.result() if idle else None
    return Backtest.of(entry.id, timeline, played, meanings, no_battery, best, bound, period.gaps, notes)


def _notes(period: Period, timeline: Timeline, plays: dict[str, Play]) -> list[Note]:
    notes = []
    for gap in period.gaps:
        text = f"{gap['start']} to {gap['end']} is missing from {' and '.join(gap['sources'])}, and is not billed."
        notes.append(warning(Topic.DATA, text))
    for name, count in period.unpaired.items():
        text = f"The other sources lack {count:,} of the days of {name}, which are not billed."
        notes.append(warning(Topic.DATA, text))
    for name, play in plays.items():
        notes += [note.about(name) for note in play.notes]
    days_before = period.rows[0]
    if days_before < WEEK:
        text = f"The first {WEEK - days_before} days have under a week of earlier days to learn from."
        notes.append(warning(Topic.DATA, text))
    if period.days.splits["storm"][period.rows].any():
        notes.append(warning(Topic.DATA, "The prices include the Texas storm of February 2021."))
    notes += timeline.notes
    return notes + [note for note in map(as_note, timeline.task.notes) if note.topic is not Topic.SPLIT]
