"""The tasks that go on from day to day, and one of them with a user's options."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from flexgym.backtests import periods
from flexgym.backtests.home_timeline import HomeTimeline
from flexgym.backtests.lot_timeline import LotTimeline
from flexgym.backtests.periods import WEEK, Period, Stretch
from flexgym.backtests.rolling import RollingTask
from flexgym.backtests.rolling_battery import RollingBattery
from flexgym.backtests.rolling_lot import RollingLot
from flexgym.backtests.timeline import Timeline
from flexgym.core.making import refuse_forms, refuse_wrappers
from flexgym.core.task import FOR_TRAINING
from flexgym.data.dates import week_counts
from flexgym.data.days import Days
from flexgym.envs.site.battery import Battery
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.envs.site.meter import SiteOptions
from flexgym.errors import InputError, listing
from flexgym.registry import find
from flexgym.scoring.trained import adopted_options
from flexgym.support.importing import load
from flexgym.support.schema import parse

SERVE_ALL = 1e4  # the penalty that policies plan with, until a week's prices give them the default one

# For each task that has a backtest: its rolling form, and its timeline.
SITES: dict[type, tuple[type[RollingTask], type[Timeline]]] = {
    ChargingLot: (RollingLot, LotTimeline),
    Battery: (RollingBattery, HomeTimeline),
}


class Site(NamedTuple):
    """A user's site: its task, its options and its days."""

    rolling: type[RollingTask]
    make_timeline: type[Timeline]
    options: SiteOptions

    @classmethod
    def of(cls, task: str, policies: Sequence[object], options: Mapping[str, object]) -> Self:
        """The options are laid over those of the runs among the policies."""
        refuse_wrappers(task, "a backtest")
        refuse_forms(find(task).options | dict(options), "a backtest")
        entry = find(task)
        kind = load(entry.task)
        if kind not in SITES:
            able = [one.__name__ for one in SITES]
            raise InputError(f"{entry.name} has no days that follow each other. A backtest takes {listing(able)}")
        for name in ("split", "season", "wrap"):
            if name in options:
                raise InputError(
                    f"a backtest plays every day from start to end on the task itself, so it takes no {name}"
                )
        rolling, make_timeline = SITES[kind]
        whole = adopted_options(list(policies), task, dict(options)) | {"season": "all"}
        kept = {name: one for name, one in whole.items() if name not in FOR_TRAINING}
        parsed = parse(rolling.Options, kept, entry.name)
        assert isinstance(parsed, SiteOptions)
        return cls(rolling, make_timeline, parsed)

    def timeline(self, period: Period) -> Timeline:
        days, rows = periods.with_days_before(period, RollingLot.longest_stay)
        return self.make_timeline(self.rolling.on(self.options, days), rows)

    def fitted(self, stretch: Stretch) -> RollingTask:
        """The task as policies know it: from the days before the stretch."""
        options = self.options
        if dict(options)["unmet_penalty"] is None and stretch.known < WEEK:
            options = options.model_copy(update={"unmet_penalty": SERVE_ALL})
        return self.rolling.on(options, stretch.days)


def rebuilt(old: Timeline) -> Timeline:
    """Today's timeline, on the options and the days of one that an earlier release pickled."""
    rolling, make_timeline = SITES[type(old.task)]
    options = parse(rolling.Options, vars(old.task.options), "the pickled options")
    stored = {name: value for name, value in vars(old.task.days).items() if name != "clusters"}
    days = Days(**{"weeks": week_counts(stored["dates"]), **stored})
    return make_timeline(rolling.on(options, days), old.rows)
