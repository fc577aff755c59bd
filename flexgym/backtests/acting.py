"""`flexgym.act`: one step of a backtest that begins today, from the site as it stands."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from flexgym.backtests import periods
from flexgym.backtests.part_steps import Parked, rates_now
from flexgym.backtests.play import Play
from flexgym.backtests.readings import Moment, until_now
from flexgym.backtests.rolling import Opening, RollingTask
from flexgym.backtests.rolling_lot import RollingLot
from flexgym.backtests.sites import Site
from flexgym.core.boundary import Boundary
from flexgym.data.arrivals import CHARGER, DEPARTURE, ENERGY, FIELDS, RATE
from flexgym.data.readers.cars import ParkedCar, read_parked
from flexgym.data.readers.zones import standard_offset
from flexgym.envs.site import meter
from flexgym.envs.site.home import FLOW
from flexgym.errors import InputError, listing
from flexgym.registry import find
from flexgym.scoring.policies import by_name
from flexgym.support.arrays import Matrix, Singles
from flexgym.support.notes import Note, Severity, Topic, as_note, for_users, warning
from flexgym.support.schema import Amount, Schema, parse

Cars: TypeAlias = str | Path | pd.DataFrame | Sequence[Mapping[str, object]]


class Standing(Schema):
    """How the site stands now, as far as the user has said."""

    level: Amount | None
    peak: Amount | None


def act(
    policy: object,
    task: str = "Battery",
    now: str | datetime | None = None,
    *,
    level: float | None = None,
    peak: float | None = None,
    cars: Cars | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Compute the action that a policy takes now, given the site's readings so far.

    The action is the one that the policy would take in a backtest that began today. The data files may end in the
    middle of a day, but readings that ended more than an hour before the present step are refused.

    Args:
        policy: The policy to ask, in any form that `evaluate` accepts, such as `"mpc"` or a run. A policy with a memory
            of earlier steps is refused.
        task: The task that models the site: `"Battery"` or `"ChargingLot"`.
        now: The time at which to act, such as `"2024-11-20 14:00"`. A time without an offset is read on the site's
            clock. The default is the present time.
        level: The energy that the battery holds now, in kWh. Battery requires this argument.
        peak: The highest import so far in this month, in kW. Under ChargingLot's daily `peak_charge`, give the highest
            import so far today.
        cars: The cars that are parked now, as a file, a DataFrame or a list of dicts. Each car has a `departure` and
            the `energy` that it still needs, and may have a `name`, a `power` and the number of its `charger`.
            ChargingLot requires this argument.
        **options: The task's options, as for `backtest`. If the policy is a run, the options that define the task
            default to the values with which the run was trained.

    Returns:
        A dict whose key `power` holds the action in kW. For Battery, `power` is the power into the battery, and for
        ChargingLot it is a list with the power for each of the `cars`. The action applies for `step_minutes` from
        `time`. For ChargingLot, `unmet` lists the kWh that each car will lack even at full power. `notes` says what was
        used in place of a missing reading, and gives any other warnings.
    """
    return act_with(policy, task, now, level, peak, cars, options)


def act_with(
    policy: object,
    task: str,
    now: str | datetime | None,
    level: float | None,
    peak: float | None,
    cars: Cars | None,
    options: Mapping[str, object],
) -> dict[str, Any]:
    """As `act`, for options whose names may be those of its arguments."""
    standing = parse(Standing, {"level": level, "peak": peak}, "act")
    [(name, chosen)] = by_name([policy], task).items()
    site = Site.of(task, [chosen], options)
    sources = site.rolling.sources(site.options)
    zone = meter.zone_of(site.options, sources)
    instant = _instant(now, zone)
    start, moment = _present_step(instant, zone, site)
    sources, notes = until_now(sources, moment)
    try:
        period = periods.find_period(sources, site.options, moment.date, moment.date)
    except InputError as error:
        raise InputError(f"the data does not reach now: {error}") from None
    timeline = site.timeline(period)
    play = Play(chosen, find(task), timeline)
    fitted = site.fitted(next(periods.stretches(period)))
    step = moment.minute // moment.minutes

    answer: dict[str, Any] = {}
    if isinstance(fitted, RollingLot):
        _refuse("level", level, "Battery")
        parked = _parked(cars, start, instant, fitted.hours)
        answer["cars"] = [car.name for car in parked]
        stock = _as_table(parked, fitted, step)
        if overdue := [car.name for car in parked if car.overdue]:
            text = f"Taken to leave after this step: {listing(overdue)}. For a departure tomorrow, give its date."
            notes.append(warning(Topic.DATA, text))
    else:
        _refuse("cars", cars, "ChargingLot")
        stock = _level(standing.level, fitted)
    days_left = timeline.days_left(step) + step / timeline.steps
    batch = fitted.at(Opening(moment.date, days_left, (standing.peak or 0.0) * timeline.hours, stock), step)
    boundary = Boundary(batch)
    _refuse_memory(play, boundary.observe())
    play.take_step(fitted, boundary, play.actor(fitted))

    if isinstance(fitted, RollingLot):
        chargers = stock[:, CHARGER].astype(np.int64)
        departures = np.array([1.0 if car.overdue else car.stay for car in parked])
        gone = (instant - start) / timedelta(minutes=moment.minutes) % 1
        sun = batch.flows[0, fitted.flows.index("renewable_available")]
        waiting = Parked(departures, stock[:, ENERGY], stock[:, RATE], chargers)
        energy, unmet = rates_now(fitted.site, waiting, gone, sun, fitted.reading(batch.state)[chargers])
        answer["unmet"] = unmet.tolist()
        if short := [f"{car.name} by {lack:.3g} kWh" for car, lack in zip(parked, unmet, strict=True) if lack]:
            text = f"Even at full power, and without later sun, these cars will leave short: {listing(short)}."
            notes.append(warning(Topic.MODEL, text))
    else:
        energy = batch.flows[0, FLOW.charged_energy] - batch.flows[0, FLOW.discharged_energy]
    if peak is None and timeline.peaks:
        notes.append(warning(Topic.DATA, "No peak was given, so the demand charge is planned as if none were set yet."))
    if period.rows[0] < periods.WEEK:
        notes.append(warning(Topic.DATA, "Forecasts have under a week of earlier days to learn from."))
    notes += [note for note in play.notes if note.topic is not Topic.SEEN_DAYS]
    notes += [note for note in map(as_note, fitted.notes) if _matters(note)]
    return {
        "task": find(task).id,
        "policy": name,
        "time": start.isoformat(timespec="minutes"),
        "step_minutes": moment.minutes,
        "power": (energy / timeline.hours + 0.0).tolist(),
        **answer,
        "notes": for_users(notes),
    }


def _matters(note: Note) -> bool:
    return note.severity is Severity.WARNING and note.topic is not Topic.SPLIT


def _refuse(name: str, value: object, task: str) -> None:
    if value is not None:
        raise InputError(f"{name} is for {task} alone")


def _present_step(instant: datetime, zone: tzinfo | None, site: Site) -> tuple[datetime, Moment]:
    """When the step that holds the instant begins: on the site's clock, and in standard time."""
    options = site.options
    standard = instant
    if zone is not None:
        standard = instant.astimezone(timezone(timedelta(seconds=standard_offset(zone, instant.timestamp()))))
    step = (60 * standard.hour + standard.minute) // options.step_minutes
    minute = step * options.step_minutes
    start = standard.replace(hour=minute // 60, minute=minute % 60, second=0, microsecond=0)
    until = meter.published_until(options, 0, dict(options)["prices_published"])[step] * options.step_minutes
    moment = Moment(np.datetime64(start.date()), minute, options.step_minutes, int(until))
    return start.astimezone(zone) if zone else start, moment


def _instant(now: object, zone: tzinfo | None) -> datetime:
    if now is None and zone is None:
        raise InputError("give now, or the site's timezone")
    if now is None:
        return datetime.now(zone)
    try:
        given = now if isinstance(now, datetime) else datetime.fromisoformat(str(now))
    except ValueError:
        raise InputError(f"now must be a time such as '2024-11-20 14:00', got {now!r}") from None
    given = pd.Timestamp(given).to_pydatetime(warn=False)
    if zone is None and given.tzinfo:
        raise InputError("now has an offset, but the data names no zone: give the site's timezone")
    if zone is None:
        return given
    if given.tzinfo:
        return given.astimezone(zone)
    if given.replace(tzinfo=zone).utcoffset() != given.replace(tzinfo=zone, fold=1).utcoffset():
        raise InputError(f"the clocks change at {given}, so give now with its offset, as in '{given:%F %H:%M}+01:00'")
    return given.replace(tzinfo=zone)


def _level(level: float | None, task: RollingTask) -> Any:
    if level is None:
        raise InputError("give level: the kWh that the battery holds now")
    if level > task.options.capacity * (1 + 1e-9):
        raise InputError(f"level is {level:g} kWh, above the capacity of {task.options.capacity:g}")
    return min(level, task.options.capacity)


def _parked(cars: Cars | None, start: datetime, now: datetime, hours: float) -> list[ParkedCar]:
    if cars is None:
        raise InputError("give cars: a table of those that are parked, or an empty list")
    if not isinstance(cars, str | Path) and not len(cars):
        return []
    try:
        return read_parked(cars if isinstance(cars, str | Path) else pd.DataFrame(cars), start, now, hours)
    except InputError as error:
        raise InputError(f"cars: {error}") from None


def _as_table(cars: list[ParkedCar], task: RollingLot, step: int) -> Matrix:
    """For the policy, a stay counts in whole steps, and a car that leaves within this step has the whole of it."""
    options = task.options
    table = np.zeros((len(cars), FIELDS))
    for row, car in zip(table, cars, strict=True):
        if car.energy < 0 or car.power <= 0:
            raise InputError(f"cars: {car.name} needs an energy of 0 or more, and a power above 0")
        if options.circuits and not car.charger >= 0:
            raise InputError(f"cars: the site has circuits, so {car.name} needs the number of its charger")
        row[DEPARTURE] = step + max(int(car.stay + 1e-9), 1)
        row[ENERGY] = car.energy
        row[RATE] = np.fmin(car.power, options.charger_power) * task.hours
        row[CHARGER] = car.charger
    if np.isnan(table[:, CHARGER]).any():
        table[:, CHARGER] = np.arange(len(table))
    if len(set(table[:, CHARGER]) & set(range(options.n_chargers))) < len(table):
        raise InputError(f"cars: each needs a charger of its own, numbered from 0 to {options.n_chargers - 1}")
    return table


def _refuse_memory(play: Play, seen: Singles) -> None:
    """Such a policy would need the day's earlier observations, and so its earlier levels."""
    if play.player.has_memory(seen):
        raise InputError("the policy has a memory of the day's earlier steps, which act cannot give it")
