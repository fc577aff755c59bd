"""The Fleet task."""

from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field

from flexgym.core import cache
from flexgym.core.chart import Chart, Clock
from flexgym.core.kernel_task import KernelTask
from flexgym.core.task import Choices, Portrait
from flexgym.data import arrivals
from flexgym.data.chains import Detail, Sampler
from flexgym.data.sources import stays
from flexgym.envs.common import history, markov
from flexgym.envs.common import options as common
from flexgym.envs.common.own_problem import ProblemOption, problem_option
from flexgym.envs.fleet import cars, kernels
from flexgym.envs.fleet.kernels import SPAN_HOURS, Action, Flow, Seen, Shown, State, World
from flexgym.envs.site.meter import Meter, SiteOptions, read_sources
from flexgym.errors import InputError
from flexgym.markets.fleet import model
from flexgym.markets.fleet.bound import lower_bound
from flexgym.markets.fleet.policy import EMPTY, Ranking, serve
from flexgym.markets.fleet.schedule import Visits, best_schedule
from flexgym.markets.numerics.scale import check_prices
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Vector
from flexgym.support.compiled.jit import Bound
from flexgym.support.notes import Note, Topic
from flexgym.support.schema import Amount, Positive

PRICES = Detail(6, 4, half_life=16)
LIMIT = 1.7  # the default site limit, in mean demands
BUSY = 0.2  # the mean demand is taken over the steps that have at least this share of the most cars
PENALTY = 10.0  # the default for a kWh not delivered, in typical prices
WEAR = 0.5  # the default for a kWh given back, in typical prices
MAX_TABLE = 2_000_000  # steps times states times needs times stays


class FleetOptions(SiteOptions):
    n_chargers: int = Field(100, ge=1, le=1000, description="The number of chargers, up to 1,000.")
    charger_power: Positive = Field(3.3, description="The most power that one charger gives or takes back, in kW.")
    site_limit: Amount | Literal["none"] | None = Field(
        None,
        description="The most power that the site may import or export, in kW, or `none` for no limit. The "
        f"default is {LIMIT:g} times the mean demand of the busy hours.",
    )
    early: float = Field(
        0.02, ge=0, le=0.5, description="The probability that a car leaves without notice at the end of any step."
    )
    discharge: bool = Field(
        False,
        description="Whether cars may give energy back (vehicle-to-grid). A car may be drained until its need "
        "equals the largest need of any kind of car.",
    )
    wear: Amount | None = Field(
        None,
        description=f"The cost of battery wear for each kWh given back. The default is {WEAR:g} times the typical "
        "price.",
    )
    unmet_penalty: Positive | None = Field(
        None,
        description=f"The penalty for each kWh that is not delivered. The default is {PENALTY:g} times the typical "
        "price.",
    )
    sessions: Any = Field(
        "acn",
        description="The data to which the cars are fitted: `acn` for a weekday of ACN-Data, or [your "
        "records](files.md), whose traffic is scaled from the size of your site to `n_chargers`.",
    )
    first_hour: int | None = Field(
        None,
        ge=0,
        le=23,
        description="The hour at which an episode begins. The default is the hour when the fewest cars are parked.",
    )
    demand_scale: float = common.demand_scale()
    problem: ProblemOption = problem_option("fleet")


class Solution(NamedTuple):
    """The Lagrangian relaxation at its best prices on the limit. Without a limit they are 0, and it is exact."""

    limit_prices: Matrix  # (steps, states)
    ranking: Ranking
    values: Array  # a charger's cost to come, by step, state, need and stay, less its share of the limit's worth


class Fleet(KernelTask[FleetOptions, State]):
    """## Description

    The agent runs a car park with up to 1,000 chargers. Electric vehicles arrive at random, each with a need for energy
    and an announced stay, and a car may leave early without notice. The price of energy follows a Markov chain. The
    agent pays a penalty for each kWh that a car still needs when it leaves.

    Without a limit on the site's power, `dp` is the optimal policy for any number of chargers. With a limit, which is
    the default, the reference is a bound that no causal policy exceeds on average. The optimum then lies between the
    best known policy and that bound.

    ## Actions

    Entry c is the power of charger c. A value of 1 charges at full power. A value of -1 switches the charger off, or,
    with the option `discharge`, takes energy back at full power. No car takes more than it needs. If the net import or
    export would exceed the site limit, all the chargers that contribute to the excess are scaled down by the same
    factor.

    ## Observations

    The observation holds the whole state. The typical price is the median absolute price on the training days. Each
    entry has the same meaning for any number of chargers, so an agent with the `shared` network can be scored at
    another `n_chargers` than it was trained at.

    ## Reward

    The reward is minus the sum of three costs: the net import, battery wear, and the penalty on unmet energy. With
    `reward="regret"`, the reward is [shaped](training.md#the-regret-reward) by the least expected cost of the rest of
    the day. Where the site has a limit, that cost comes from a relaxed problem, which puts a price on the use of the
    limit instead of enforcing it.

    ## Episode

    An episode is one day, drawn from the chain, and begins at the hour when the site is emptiest. No car is left over
    from the day before, and all cars leave by the end of the day. A car's need is a whole number of steps at a
    charger's full power.
    """

    Options = FleetOptions
    Flows = Flow
    ratios: ClassVar = {"unmet_share": ("unmet_energy", "requested_energy")}
    naive = "at_once"
    penalised = "unmet_energy"
    dated = False
    size_option = "n_chargers"

    def __init__(self, options: FleetOptions) -> None:
        self.steps = options.day_steps
        self.hours = options.step_hours
        self.unit = options.charger_power * self.hours
        records = stays(options.sessions, **options.file_defaults)
        quiet_hour = arrivals.QUIET_HOUR if records is None else arrivals.quietest_hour(records)
        self.first_hour = quiet_hour if options.first_hour is None else options.first_hour
        sources = read_sources(options, self.first_hour, own_size=False)
        if records is not None:
            sources["sessions"] = arrivals.by_arrival(records, self.steps, self.unit)
        super().__init__(options, options.line_up(sources))

        meter = Meter(options, self.days, self.first_hour)
        self.currency = meter.currency
        self.notes += meter.notes
        self.spot = history.Prices(self, meter.table("prices") + meter.table("import_fee"), published=False)
        self.chain = markov.fit(self, prices=(self.spot.shown, PRICES))
        self.implied = {
            "first_hour": quiet_hour,
            "unmet_penalty": PENALTY * self.spot.typical,
            "wear": WEAR * self.spot.typical,
        }
        self.penalty = options.unmet_penalty or self.implied["unmet_penalty"]
        check_prices(self.spot.table, prices=self.spot.table, unmet_penalty=self.penalty, wear=options.wear)
        self.lay_out(self._limited(self._fit()), self.spot.typical)

    def lay_out(self, fleet: model.Fleet, typical_price: float) -> None:
        """Choose the reference, declare the entries, and bind the kernels to the car park."""
        options = self.options
        self.fleet = fleet
        if self.fleet.limit < options.n_chargers:
            self.reference = "bound"
            self.value_kind = "relaxation"
            self.rival = "dp"
        else:
            self.reference = "dp"
            self.value_kind = "optimal"

        self.declare(Seen, Action, chargers=options.n_chargers)
        self.items = self.like_items(may_idle=True)
        kinds = np.ascontiguousarray(np.argwhere(fleet.cars))
        sampler = Sampler.of(fleet.cars[fleet.cars > 0][None, None])
        self.world = World(fleet.terms, fleet.limit, self.unit, fleet.prices, fleet.arrival, kinds, sampler)
        shown_prices = np.arcsinh(fleet.prices / (self.unit * typical_price))
        longest = max(24, max(fleet.cars.shape) * self.hours if self.has_own_problem else 0)
        self.observation_bound = max(np.abs(shown_prices).max(), longest / SPAN_HOURS)
        classes = np.ascontiguousarray(self.chain.classes)
        shown = Shown(np.vstack([shown_prices, shown_prices[-1]]), classes, self.hours, options.discharge)
        self._advance = Bound(kernels.advance, self.world)
        self._observe = Bound(kernels.observe, shown)

    def _fit(self) -> model.Fleet:
        """The car park without its limit."""
        options = self.options
        rows = markov.fitted_days(self)
        if "sessions" in self.days.profiles:
            sample, size = cars.recorded_sample(self.days, rows, self.steps)
            text = (
                f"Cars are fitted to {len(sample.hour):,} records of training days. At most {size:,} were parked at "
                f"once, so their traffic is multiplied by {options.n_chargers:,} / {size:,}."
            )
        else:
            sample = cars.bundled_sample()
            text = "Cars are fitted to the statistics of a weekday in ACN-Data."
        sample = sample._replace(energy=sample.energy * options.demand_scale)
        traffic = cars.fit(sample, self.first_hour, self.steps, self.unit, options.early)
        size = self.steps * self.chain.states * traffic.cars.size
        if size > MAX_TABLE:
            raise InputError(
                f"steps times states times the largest need times the longest stay is {size:,}, past the limit of "
                f"{MAX_TABLE:,}: raise step_minutes or charger_power"
            )
        needed = self.unit * traffic.cars.sum(axis=1) @ np.arange(len(traffic.cars))
        asked = np.average(sample.energy, weights=sample.weight)
        text += f" They ask for {asked:.3g} kWh on average, and {needed:.3g} in whole units that fit their stays."
        self.notes.append(Note(Topic.INPUT if "sessions" in self.days.profiles else Topic.MODEL, text))
        wear = self.implied["wear"] if options.wear is None else options.wear
        max_need = len(traffic.cars) - 1 if options.discharge else 0
        return model.Fleet(
            chargers=options.n_chargers,
            limit=np.inf,
            terms=model.Terms(options.early, self.penalty * self.unit, max_need, wear * self.unit),
            cars=traffic.cars,
            arrival=traffic.arrival,
            prices=self.chain.table(0, self.spot.table[rows]) * self.unit,
            transition=self.chain.transition,
            first=self.chain.first,
        )

    def _limited(self, fleet: model.Fleet) -> model.Fleet:
        parked = fleet.parked()
        demand = fleet.arrivals().sum() * (fleet.cars.sum(axis=1) @ np.arange(len(fleet.cars)))
        busy_steps = (parked >= BUSY * parked.max()).sum()
        usual = LIMIT * demand / busy_steps * self.options.charger_power
        self.implied = {**self.implied, "site_limit": usual}
        limit = usual if self.options.site_limit is None else self.options.site_limit
        text = f"A kWh that is not delivered costs {self.penalty:.3g}."
        if limit == "none":
            self.notes.append(Note(Topic.MODEL, f"The site has no limit. {text}"))
            return fleet
        self.notes.append(Note(Topic.MODEL, f"The site limit is {limit:.4g} kW. {text}"))
        return fleet._replace(limit=float(limit) / self.options.charger_power)

    @cached_property
    def limit_prices(self) -> Matrix:
        path = cache.entry(self, "limit prices", any_split=True)
        return cache.kept(path, lambda: {"prices": lower_bound(self.fleet).limit_prices})["prices"]

    @cached_property
    def car_plan(self) -> model.Plan:
        """One car's best play at the prices on the limit. The policy `dp` and the oracle both rest on it."""
        return model.best_plan(self.fleet, self.fleet.prices + self.limit_prices)

    @cached_property
    def solution(self) -> Solution:
        fleet = self.fleet
        limit_prices = self.limit_prices
        plan = self.car_plan
        values = model.charger_values(fleet, plan, self.refunds(limit_prices) / fleet.chargers)
        return Solution(limit_prices, Ranking.of(plan.after, fleet.terms.wear), values)

    def refunds(self, limit_prices: Matrix) -> Matrix:
        """What the limit is worth at its prices."""
        return np.abs(limit_prices) * min(self.fleet.limit, self.fleet.chargers)

    def allocate(self, size: int) -> State:
        shape = (size, self.options.n_chargers)
        return State(
            path=markov.make_paths(size, self.steps),
            key=np.zeros(size, np.uint64),
            need=np.zeros(shape),
            later=np.full(shape, EMPTY),
            idle_from=np.zeros(size, np.int64),
            listed=np.zeros(self.options.n_chargers, np.uint64),
            asked=np.zeros(self.options.n_chargers),
            item_rewards=self.make_item_rewards(size),
        )

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        markov.draw_paths(self.chain.sampler, state.path, rows, key)
        state.key[rows] = key[rows]
        kernels.start(self.world, state, rows)

    def redraw(self, state: State, rows: Integers, clock: Integers, key: Keys) -> None:
        markov.redraw_paths(self.chain.sampler, state.path, rows, clock, key)
        state.key[rows] = key[rows]

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        kernels.cost_to_come(self.solution.values, state, rows, clock, out)
        out[rows] *= -1

    def read(self, observations: Matrix) -> tuple[Integers, Integers, Matrix, Integers]:
        """Decode observations into the step, the chain's state, and each car's need and later steps."""
        seen = self.observation_layout.split(observations)
        now = np.rint(seen.clock * self.steps).astype(np.int64).clip(0, self.steps - 1)
        span = SPAN_HOURS / self.hours
        needs, stays = self.fleet.cars.shape
        need = (seen.charger.hours_needed * span).clip(0, needs - 1)
        later = np.rint(seen.charger.hours_left * span).astype(np.int64).clip(0, stays) - 1
        return now, self.chain.state_of(seen.chain), need, later

    def action(self, amounts: Matrix) -> Matrix:
        """The actions that ask for so many units at each charger."""
        return amounts if self.options.discharge else 2 * amounts - 1

    def by_index(self, world: World, now: Integers, own: Integers, need: Matrix, later: Integers) -> Matrix:
        """The amounts of the index policy, under that world's limit and prices."""
        ranking = Ranking(*(table.reshape(-1, *table.shape[2:]) for table in self.solution.ranking))
        which = now * self.chain.states + own
        return serve(world.terms, world.limit, ranking, which, world.prices[now, own], need, later)

    def causal_bound(self, state: State) -> Vector:
        """The relaxed site has no limit, pays the prices on it, and is given what the limit is worth at those."""
        limit_prices = self.solution.limit_prices
        relaxed = self.world._replace(limit=np.inf, prices=self.world.prices + limit_prices)
        returns = self.refunds(limit_prices)[np.arange(self.steps), state.path[:, :-1]].sum(axis=1)
        own = deepcopy(state)
        for step in range(self.steps):
            now = np.full(len(returns), step)
            amounts = self.by_index(relaxed, now, own.path[:, step].astype(np.int64), own.need, own.later)
            returns += _step(relaxed, own, step, self.action(amounts))
        return returns

    def visits(self, state: State) -> list[Visits]:
        """For each episode that has just begun: all its cars, with the stays that they will really make."""
        own = deepcopy(state)
        idle = self.action(np.zeros(own.need.shape))
        first = np.zeros(own.later.shape, np.int64)
        found = []
        for step in range(self.steps):
            for episode in range(len(first)):
                kernels.leave_early(self.fleet.terms, own, episode, step)
            row, charger = np.nonzero(own.later == 0)
            found.append([row, first[row, charger], np.full(len(row), step + 1), own.need[row, charger]])
            first[own.later <= 0] = step + 1
            _step(self.world, own, step, idle)
        row, begin, stop, need = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(row, kind="stable")
        episodes = np.split(order, np.searchsorted(row[order], np.arange(1, len(first))))
        return [Visits.of(begin[cars], stop[cars], need[cars])[0] for cars in episodes]

    def hindsight(self, state: State) -> Vector:
        fleet = self.fleet
        prices = fleet.prices[np.arange(self.steps), state.path[:, :-1]]
        costs = []
        for visits, own in zip(self.visits(state), prices, strict=True):
            costs.append(best_schedule(fleet.terms._replace(early=0.0), fleet.limit, own, visits).cost)
        return -np.array(costs)

    def portraits(self, observations: Matrix, actions: Matrix) -> list[Portrait]:
        now, own, need, later = self.read(observations)
        case, charger = np.nonzero(need > kernels.FULL)
        asked = actions[case, charger] if self.options.discharge else (actions[case, charger] + 1) / 2
        power = np.minimum(asked, need[case, charger]) * self.options.charger_power
        hour = (self.first_hour + now[case] * self.hours) % 24
        laxity = (later + 1 - need)[case, charger] * self.hours
        doing = "kW asked for a waiting car"
        return [
            Portrait(doing, "price", hour, self.fleet.prices[now, own][case] / self.unit, power),
            Portrait(doing, "laxity in hours", hour, laxity, power),
        ]

    def choices(self) -> Choices:
        """Each charger is off or on. With discharge it gives back, is off, or is on."""
        return Choices.of_levels(*[(-1, 0, 1) if self.options.discharge else (-1, 1)] * self.action_size)

    def item_rewards(self, state: State) -> Matrix:
        return state.item_rewards

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        net = (trace["charged_energy"] - trace["discharged_energy"]) / self.hours
        bars = {"net import": net, "unmet": trace["unmet_energy"] / self.hours}
        lines = {}
        if self.reference == "bound":
            lines["site limit"] = np.full(self.steps, self.fleet.limit * self.options.charger_power)
        prices = self.fleet.prices[np.arange(self.steps), state.path[row, :-1]] / self.unit
        known = {"price": np.where(np.isnan(net), np.nan, prices)}
        return Chart("time", "kW", bars, lines, known, Clock(self.first_hour, self.options.step_minutes))

    def problem(self, state: State, row: int) -> dict[str, Any]:
        fleet = self.fleet
        kinds = []
        for need, later in self.world.kinds.tolist():
            kinds.append({"need": need, "stay": later + 1, "share": fleet.cars[need, later].item()})
        problem = {
            "market": "fleet",
            "n_chargers": fleet.chargers,
            "unit": self.unit,
            "cars": kinds,
            "arrival": fleet.arrival.tolist(),
            "prices": (fleet.prices / self.unit).tolist(),
            "unmet_penalty": self.penalty,
            "early": fleet.terms.early,
        }
        if self.options.discharge:
            problem |= {"max_need": fleet.terms.max_need, "wear": fleet.terms.wear / self.unit}
        if np.isfinite(fleet.limit):
            problem["site_limit"] = fleet.limit * self.unit
        return problem | self.chain.unrolled(self.steps, state.path[row, 0])


def _step(world: World, state: State, step: int, actions: Matrix) -> Vector:
    """Step every episode of a copy of the state, and return the rewards."""
    size = len(actions)
    rewards = np.zeros(size)
    flows = np.zeros((size, len(Flow._fields)))
    kernels.advance(world, state, np.arange(size), np.full(size, step), actions.astype(np.float32), rewards, flows)
    return rewards
