"""The rate-constrained services that a supplier has sold."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from flexgym.core.draws import uniform
from flexgym.envs.common import inputs
from flexgym.envs.common.dispatch import Demand, Dispatch, DispatchOptions, State
from flexgym.markets.rate.adequacy import check_services
from flexgym.support.arrays import Array, Integers, Keys
from flexgym.support.compiled.jit import inlined, loop
from flexgym.support.notes import Note, Topic
from flexgym.support.schema import Counts, CountTable, same_length, within

MAX_UNITS = 1_000_000  # float32 observations and actions still resolve one unit in this many


class RateOptions(DispatchOptions):
    n_services: int = Field(
        30, ge=1, le=1000, description="The number of services that each episode draws, up to 1,000."
    )
    max_rate: int = Field(
        4, ge=1, le=10, description="The largest rate that a service can draw, in units for each step, up to 10."
    )
    services: CountTable | None = Field(
        None,
        description="A list of `[energy, rate]` pairs. If given, these services replace the random ones in every "
        "episode.",
    )
    day_ahead: Counts | None = Field(
        None, description="The units that were bought a day ahead for each step. They are added to the free supply."
    )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.services is not None:
            rates = check_services(self.services, self.horizon)[:, 1]
            within("services: the sum of the rates", int(rates.sum() * max(self.demand_scale, 1)), MAX_UNITS, least=0)
        if self.day_ahead is not None:
            same_length(self.horizon, "horizon", day_ahead=self.day_ahead)
        return self


class RateDemand(Demand):
    """Services that each need an energy at no more than a rate."""

    rate_limited = True

    def __init__(self, task: Dispatch[RateOptions]) -> None:
        options = task.options
        horizon = task.options.horizon
        given = task.options.services
        self.fixed = np.zeros((0, 2), np.int64) if given is None else check_services(given, horizon)
        count = options.n_services if given is None else len(self.fixed)
        self.count = max(round(count * options.demand_scale), min(count, 1))
        self.max_rate = options.max_rate
        if count and not np.isclose(self.count, count * options.demand_scale):
            text = f"demand_scale is played as {self.count / count:.3g}, since {self.count} whole services are sold."
            task.notes.append(Note(Topic.INPUT, text))
        if given is None:
            base = count * (options.max_rate + 1 + 2 / horizon) / 4
            most = self.count * options.max_rate
        else:
            base = self.fixed[:, 0].sum() / horizon
            most = np.resize(self.fixed[:, 1], self.count).sum()
        self.supply = task.supply_table(base)
        if not task.has_own_problem:  # a problem's supply is whole already
            self.supply = inputs.whole_units(task, self.supply)
        if options.day_ahead is not None:
            self.supply += options.day_ahead
        self.unit = base * options.demand_scale or 1.0
        self.max_purchase = self.most_waiting = max(most, 1)

    def make_orders(self, size: int) -> Array:
        return np.zeros((size, self.count, 2), np.int32)

    def draw(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        _draw(self.fixed, self.max_rate, state, rows, key)


@loop
def _draw(fixed: Integers, max_rate: int, state: State, rows: Integers, key: Keys) -> None:
    horizon = state.waiting.shape[1]
    for row in rows:
        for step in range(horizon):
            state.waiting[row, step] = 0.0
        order = state.order[row]
        waiting = state.waiting[row]
        for service in range(len(order)):
            if len(fixed):
                energy = fixed[service % len(fixed), 0]
                rate = fixed[service % len(fixed), 1]
                steps, longer = divmod(energy, max(rate, 1))
            else:  # one number gives the rate, then the whole steps, then the units that last one step more
                rate, rest = _digit(uniform(key[row], service, 0.0, 1.0), max_rate)
                steps, rest = _digit(rest, horizon)
                rate += 1
                longer = _digit(rest, rate)[0] + 1
            order[service, 0] = steps * rate + longer
            order[service, 1] = rate
            laxity = horizon - steps  # of the shorter units, and one less for the longer
            waiting[np.uint64(min(laxity, horizon - 1))] += rate - longer if steps > 0 else 0
            waiting[np.uint64(max(laxity - 1, 0))] += longer


@inlined
def _digit(fraction: float, base: int) -> tuple[int, float]:
    """The first digit of a fraction in that base, and the fraction that is left."""
    digit = int(fraction * base)
    return digit, fraction * base - digit
