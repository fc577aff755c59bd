"""What a game adds to a task: a population, a payoff for each agent, and the means to try a deviation."""

from collections.abc import Mapping, Sized
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from pydantic import Field

from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.draws import uniforms
from flexgym.core.layout import entry, positions
from flexgym.core.making import make_task
from flexgym.core.task import Opts, State, Task
from flexgym.errors import InputError
from flexgym.registry import GAMES, find
from flexgym.support.arrays import Array, Integers, Keys, Mask, Matrix, Singles, Vector

MAX_AGENTS = 10_000
TYPE_SALT = np.uint64(0x5851F42D4C957F2D)
Tables = TypeVar("Tables", bound=tuple[Array, ...])


def n_agents(most: int = MAX_AGENTS) -> Any:
    text = (
        f"The number of agents, up to {most:,}. The kinds of consumer are assigned to the agents in rotation. "
        "By default, there is one agent of each kind."
    )
    return Field(None, ge=1, le=most, description=text)


def drawn_agents(usual: int, most: int) -> Any:
    return Field(usual, ge=1, le=most, description=f"The number of agents, up to {most:,}.")


def type_draws(key: Keys, agents: int, count: int) -> Array:
    """(episodes, agents, count) uniform numbers, apart from those that the episode's day takes from the key."""
    return uniforms(key ^ TYPE_SALT, agents * count).reshape(len(key), agents, count)


class Accounts(NamedTuple):
    """For each episode and agent."""

    payoffs: Matrix  # in the last step
    payments: Matrix
    all_payoffs: Matrix  # since the state was made
    all_payments: Matrix


class Curve(NamedTuple):
    """A family of reports, to picture payoff against."""

    label: str
    positions: Vector
    reports: Matrix


class Flow(NamedTuple):
    """What each step records beside its reward."""

    utility: int = entry("The agents' total utility, before their payments are subtracted.")
    supplier_revenue: int = entry("The money that the supplier receives for the energy.")
    supplier_cost: int = entry("The supplier's cost of providing the energy. Welfare is `utility` minus this cost.")


class DrawnFlow(NamedTuple):
    """The flows of a game whose agents draw their types."""

    utility: int = entry("The agents' total utility, before their payments are subtracted.")
    supplier_revenue: int = entry("The money that the supplier receives for the energy.")
    supplier_cost: int = entry("The supplier's cost of providing the energy. Welfare is `utility` minus this cost.")
    misreport: int = entry(
        "The distance of an agent's report from the truth, averaged over the agents. The section on "
        "actions defines the distance."
    )


FLOW = positions(DrawnFlow)


class Game(Task[Opts, State]):
    """An episode is a whole market, and its reward is welfare. Observations and actions have a row for each agent."""

    Flows = Flow
    kinds: Integers  # of each agent
    usual: ClassVar[str] = "equilibrium"  # the baseline that plays the paper's strategy
    audited: ClassVar[Mapping[str, Any]] = {}  # options that give an audit the paper's whole space of reports

    def seat(self, kinds: Sized, agents: int | None) -> None:
        self.agents = agents or len(kinds)
        self.implied = {"n_agents": len(kinds)}
        self.kinds = np.arange(self.agents) % len(kinds)

    def make_accounts(self, size: int) -> Accounts:
        return Accounts(*np.zeros((4, size, self.agents)))

    def book(
        self,
        accounts: Accounts,
        utility: Matrix,
        payments: Matrix,
        revenue: Vector,
        cost: Vector,
        rewards: Vector,
        flows: Matrix,
    ) -> None:
        """Record a step. All the episodes of a game move together."""
        accounts.payoffs[:] = utility - payments
        accounts.payments[:] = payments
        accounts.all_payoffs[:] += accounts.payoffs
        accounts.all_payments[:] += payments
        flows[:, FLOW.utility] = utility.sum(axis=1)
        flows[:, FLOW.supplier_revenue] = revenue
        flows[:, FLOW.supplier_cost] = cost
        rewards[:] = flows[:, FLOW.utility] - cost

    def situation(self, state: State, row: int) -> Vector:
        """What the supplier knows of the present and the agents do not see, in numbers of about their size."""
        raise NotImplementedError

    def strategy(self, observations: Matrix) -> Matrix:
        """The paper's. For a few agents, or outside the paper's conditions, it need not be an equilibrium."""
        raise NotImplementedError

    def space(self) -> str:
        """What an agent may do, in words."""
        raise NotImplementedError

    def why_no_nash(self) -> str | None:
        """In a game that has the baseline `nash`: what keeps it from being computed with these options."""
        return None


class ReportGame(Game[Opts, State]):
    """A game of one step, in which each agent knows her own type alone, and reports one.

    Its state has `types`, a named tuple of arrays that begin with (episodes, agents). They are the same in every
    episode, unless the game is a `DrawnGame`.
    """

    steps = 1
    usual = "truthful"
    proven: bool  # with these options, the truth is an equilibrium
    clears_quickly = False  # a search can afford thousands of episodes for each report that it tries

    def show(self, types: Any) -> Array:
        """(episodes, agents, entries): what each agent sees."""
        raise NotImplementedError

    def observe(self, state: Any, clock: Integers, out: Singles) -> None:
        out[:] = self.show(state.types).reshape(out.shape)
        out[:, self.observation_layout.at.clock] = clock[0]

    def payoffs(self, state: State, actions: Array, agent: int, reports: Array) -> Matrix:
        """(episodes, reports): her payoff from each report, while the others keep to their actions.

        `reports` is (episodes, reports, entries).
        """
        raise NotImplementedError

    def payoffs_of(self, state: State, actions: Array, agent: int, reports: Matrix) -> Vector:
        """The mean over the episodes, with the same reports in each."""
        return self.payoffs(state, actions, agent, np.broadcast_to(reports, (len(actions), *reports.shape))).mean(0)

    def exact_report(self, state: State, actions: Array, agent: int) -> Vector | None:
        """Her best report on these episodes, where that can be computed."""
        return None

    def curve(self, agent: int) -> Curve:
        raise NotImplementedError

    def starts(self, agent: int) -> Matrix:
        """Reports from which a numerical search sets out."""
        return self.curve(agent).reports

    def rivals(self, agent: int) -> Curve | None:
        """Reports that a lie should beat too, before it is put down to what it is about."""
        return None

    def describe(self, agent: int, action: Vector) -> dict[str, Any]:
        """A report and the truth, in the market's own units."""
        raise NotImplementedError


class DrawnGame(ReportGame[Opts, State]):
    """A Bayesian game: in each episode every agent draws her type anew, from one distribution for all."""

    Flows: ClassVar[Any] = DrawnFlow
    exact_reports = False  # `exact_report` gives one for every type

    def lies(self, truth: Vector) -> Matrix:
        """Reports from which a numerical search sets out, for a type whose true report is given."""
        raise NotImplementedError

    def misreports(self, types: Any, actions: Array) -> Matrix:
        """(episodes, agents): 0 for the truth, and about 1 for a report that tells nothing."""
        raise NotImplementedError

    def advance(
        self, state: Any, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        super().advance(state, rows, clock, actions, rewards, flows)
        flows[:, FLOW.misreport] = self.misreports(state.types, by_agent(self, actions)).mean(axis=1)


def repeated(tables: Tables, times: int) -> Tables:
    """A named tuple of arrays, with each row so many times in a row."""
    make: Any = type(tables)
    return make(*(table.repeat(times, axis=0) for table in tables))


def types_of_one(types: Tables, agent: int) -> Tables:
    """The types of markets in which she is the only agent."""
    make: Any = type(types)
    return make(*(table[:, agent : agent + 1].copy() for table in types))


def with_reports(actions: Array, agent: int, reports: Array) -> Array:
    """Each episode's actions once for each of her reports."""
    tried = actions.repeat(reports.shape[1], axis=0)
    tried[:, agent] = reports.reshape(len(tried), -1)
    return tried


class Markets(Boundary):
    """The boundary of a game. Each agent's reward is her payoff, less that under the paper's strategy with `regret`.

    All markets of a batch begin and step together.
    """

    task: Game

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self.welfare = np.zeros(batch.size)  # of the last step
        self._twin = self.task.allocate(batch.size) if self.task.options.reward == "regret" else None

    def _shapes_rewards(self) -> bool:
        return False

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "batch" not in state:  # in release 0.2 the markets were a batch themselves
            batch = Batch.__new__(Batch)
            vars(batch).update(state)
            Markets.__init__(self, batch)
            state = {"_twin": state["_twin"]}
        vars(self).update(state)

    def reset(self, rows: Integers | None = None, day: object = None) -> None:
        super().reset(self.rows, day)
        if self._twin is not None:
            self.task.start(self._twin, self.rows, self.batch.day, self.batch.key)

    def step(self, actions: object, rows: Integers | None = None) -> tuple[Vector, Mask]:
        checked = self.batch.check(actions)
        usual = 0.0 if self._twin is None else self._step_twin()
        self.welfare, ended = self.batch.advance(checked, self.rows)
        return (self.state.accounts.payoffs - usual).ravel(), ended

    def play(self, actions: object) -> tuple[Vector, Matrix]:
        """Step every market. Returns each one's welfare, and the rewards as (markets, agents)."""
        rewards, _ = self.step(actions)
        return self.welfare, rewards.reshape(len(self.rows), -1)

    def _step_twin(self) -> Matrix:
        """Step copies of the markets in which all play the paper's strategy, and return the agents' payoffs."""
        game = self.task
        twin: Any = self._twin
        seen = np.empty((len(self.rows) * game.agents, game.observation_size), np.float32)
        game.observe(twin, self.clock, seen)
        usual = game.strategy(seen.astype(np.float64)).astype(np.float32)
        game.advance(twin, self.rows, self.clock, usual, np.zeros(len(self.rows)), np.zeros_like(self.batch.flows))
        return twin.accounts.payoffs


def by_agent(game: Game, actions: Array) -> Array:
    return actions.astype(np.float64).reshape(-1, game.agents, game.action_size)


def make_game(name: str, options: Mapping[str, Any]) -> Game:
    if find(name).name not in GAMES:
        raise InputError(f"{name} is a task for one agent. The games: {', '.join(GAMES)}")
    return cast(Game, make_task(name, options))
