"""What a task must provide for the batched core to run it."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Generic, Literal, NamedTuple, NoReturn, Protocol, TypeVar

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike
from pydantic import Field, field_validator

from flexgym.core.chart import Chart
from flexgym.core.layout import Layout
from flexgym.core.spaces import UnitBox
from flexgym.data.dates import as_date
from flexgym.data.days import Alignment, Days, Season, Split, line_up
from flexgym.data.profiles import Profile
from flexgym.data.sources import profile
from flexgym.data.splits import FOLDS, Holdout
from flexgym.errors import InputError
from flexgym.support.arrays import Array, Integers, Keys, Mask, Matrix, Singles, Vector
from flexgym.support.schema import Schema


class TaskOptions(Schema):
    """The options that every task accepts."""

    reward: Literal["plain", "regret"] = Field(
        "plain",
        description="The reward that the env returns. `plain` is the task's own reward. `regret` is meant for "
        "training, and adds potential-based shaping from the value function, which leaves the best policy "
        "unchanged. In a game, `regret` subtracts the payoff that the agent would have if all agents "
        "played the paper's strategy.",
    )
    split: Split = Field(
        "train",
        description="The set of days from which episodes are drawn: `train`, `validation`, `test`, or `storm` for the "
        "days of the Texas price storm of February 2021.",
    )
    season: Season = Field(
        "all",
        description="The season from which episodes are drawn: `winter`, `spring`, `summer`, `autumn`, or `all` for "
        "the whole year.",
    )
    align: Alignment = Field(
        "calendar",
        description="How the days of data sources that cover different dates are paired. `calendar` pairs days that "
        "have the same ISO week and weekday. `cycle` pairs days in order by weekday alone, which suits "
        "sources that share no season.",
    )
    step_info: bool = Field(
        False,
        description="If True, the `info` of every step holds that step's flows, and has the same keys throughout the "
        "episode.",
    )
    observations: Literal["flat", "dict"] = Field(
        "flat",
        description="The form of an observation. `flat` gives one vector, and `dict` gives each named entry under its "
        "own key. See [other forms](forms.md).",
    )
    actions: Literal["continuous", "discrete"] = Field(
        "continuous",
        description="The form of an action. `continuous` takes a vector of numbers from -1 to 1, and `discrete` "
        "offers a finite set of choices instead.",
    )
    item_rewards: bool = Field(
        False,
        description="If True, the `info` of every step holds the part of the reward that each item, such as a "
        "charger, caused.",
    )
    fold: int = Field(
        0,
        ge=0,
        lt=FOLDS,
        description="Which of six ways to split the days is used, from 0 to 5. Weeks are assigned to training, "
        "validation and test in a cycle of six weeks. Each fold shifts the cycle by one more week, so "
        "that each fold tests on different weeks.",
    )
    test_from: str | None = Field(
        None,
        description="The date on which the test period begins. If this option is set, the test days are that date and "
        "all later days, and the training and validation days come from before that date.",
    )

    @field_validator("test_from", mode="before")
    @classmethod
    def _as_date(cls, day: object) -> str | None:
        return None if day is None else str(as_date(day, "it"))

    def line_up(self, profiles: Mapping[str, Profile], lead: str | None = None) -> Days:
        """The days of these sources, paired and split as the options say."""
        return line_up(profiles, self.align, lead, Holdout(self.fold, self.test_from))


class Items(NamedTuple):
    """The like things, such as chargers, that end the observation and the action. A network may treat all alike."""

    number: int
    features: int
    may_idle: bool  # an item whose first feature is 0 is then one whose action does nothing


class Choices(NamedTuple):
    """The discrete form of an action. Each choice sets some of its entries, and the choices come in their order."""

    tables: list[Matrix]  # for each choice: a row for each of its options, and a column for each entry that it sets

    @classmethod
    def of_levels(cls, *levels: ArrayLike) -> "Choices":
        """One choice for each entry, among its levels."""
        return cls([np.array(own, float)[:, None] for own in levels])


def crowded_levels(lowest: float) -> Vector:
    """Levels from `lowest` to 1 that lie closest together near 0, for an action that is usually small."""
    even = np.linspace(lowest, 1, LEVELS)
    return np.sign(even) * np.abs(even) ** 1.5  # on validation episodes, this power loses less than 1 or 2 do


class Guard(Protocol):
    """Counts the steps of a task's envs, and keeps a learner to its training days. The benchmark sets one."""

    def count(self, episodes: Keys, clock: Integers) -> None:
        """Called before each step, with a number for each episode that takes it."""

    def refuse(self, what: str) -> NoReturn: ...


FOR_TRAINING = ("reward", "split", "step_info")  # options that leave the task as it is
FORMS = ("observations", "actions", "item_rewards")  # options that change only how an agent meets the task
LEVELS = 21  # of a discrete action that has no natural choices
ValueKind = Literal["optimal", "hindsight", "relaxation", "reference"]
Opts = TypeVar("Opts", bound=TaskOptions)
State = TypeVar("State")


def read_days(options: TaskOptions, first_hour: int = 0, **others: Profile) -> Days:
    """Line up the sources that the options `supply`, `load` and `prices` name, and any others."""
    sources = [name for name in ("supply", "load", "prices") if name in type(options).model_fields]
    profiles: dict[str, Profile] = {
        name: profile(name, getattr(options, name)).starting_at(first_hour) for name in sources
    }
    return options.line_up({**profiles, **others})


class Portrait(NamedTuple):
    """A policy in one picture: what it does, against the hour and one more quantity. Each array has a case a row."""

    doing: str
    against: str
    hour: Array
    quantity: Array
    amount: Vector


class Task(Generic[Opts, State]):
    """The base class of all tasks, which states a task's rules for a batch of episodes.

    A task object holds only constants. Everything that changes during an episode is kept in the state that `allocate`
    returns, which has one row for each episode. In the methods below, `rows` holds the indices of the episodes to work
    on, and `clock[row]` is the number of steps that an episode has taken.
    """

    Options: ClassVar[type[TaskOptions]] = TaskOptions
    Flows: ClassVar[Any] = None  # a declaration, which gives `flows`
    flows: tuple[str, ...] = ()  # what `advance` records at each step; their totals are the task's metrics
    ratios: ClassVar[Mapping[str, tuple[str, str]]] = {}  # further metrics: one flow's total over another's

    reference: str  # the optimal baseline, or "bound": `causal_bound`, or else the first `value_to_go`
    value_kind: ValueKind = "hindsight"  # what `value_to_go` gives
    naive: str  # the baseline that scores 0
    rival: str | None = None  # where the reference is a bound: the strongest causal baseline

    agents: int = 1  # more in a game
    steps: int
    observation_size: int
    action_size: int
    observation_layout: Layout  # these two give the sizes above, where a task declares them
    action_layout: Layout
    observation_bound: float = 10.0
    items: Items | None = None
    size_option: str | None = None  # it sets the number of items, and changes the meaning of no entry
    first_hour: int = 0  # when an episode's day begins
    dated: bool = True  # an episode is a real day, and not a draw from a model of all days
    currency: str | None = None
    penalised: str | None = None  # the flow that carries a penalty of our own making, which no bill would show
    penalty: float = 0.0  # for each unit of it
    can_start: Mask | None = None  # for each day, where episodes last for several
    implied: Mapping[str, Any] = {}  # what the options that are None stand for
    pool: int | None = None  # episodes in each split, where their optimum needs a solver
    guard: Guard | None = None
    wrappers: tuple[str, ...] = ()  # the names of the Gymnasium wrappers that a user's id puts it in
    changed_by_user: bool = False  # her wrappers or her subclass may have made the reference a mere baseline
    open_options: ClassVar[tuple[str, ...]] = ()  # those that may be given beside `problem`

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _accept_released_names(cls)
        if vars(cls).get("Flows"):
            cls.flows = cls.Flows._fields
        if cls.__doc__ and "## Episode" in cls.__doc__:
            cls.__doc__ = f"{inspect.cleandoc(cls.__doc__)}\n\n## Arguments\n\n{describe(cls.Options, TaskOptions)}"

    def __init__(self, options: Opts, days: Days | None = None) -> None:
        """Read the task's data.

        Args:
            options: The task's options, which have already been validated.
            days: The days of data to use. By default, the days are read from the sources that the options name.
        """
        self.options = options
        self.notes: list[str] = []
        self.unused: set[str] = set()  # the options whose lack of effect a note explains
        if self.has_own_problem:  # nothing is read, dated or split
            days = replace(line_up({}), notes=())
        self.days = days or read_days(options, self.first_hour, **self.other_sources())
        self.notes[:0] = self.days.notes

    @property
    def unwrapped(self) -> "Task":
        """The task itself, without any registered wrappers. Baselines receive this object, and read its data."""
        return self

    @property
    def has_own_problem(self) -> bool:
        return getattr(self.options, "problem", None) is not None

    def other_sources(self) -> dict[str, Profile]:
        """Provide any further data series that the task needs.

        Returns:
            A dict of daily profiles, keyed by name. Their days are aligned with the days of the sources that the
            options `supply`, `load` and `prices` name.
        """
        return {}

    def declare(self, observation: type, action: type, **sizes: int) -> None:
        """Name every entry of the observation and the action, and so set `observation_size` and `action_size`.

        Args:
            observation: A NamedTuple class with a field for each entry of the observation. Each field's default is made
                by `entry`.
            action: A NamedTuple class with a field for each entry of the action, declared in the same way.
            **sizes: The value of each named size that an entry uses as its number of repeats, such as `horizon=24`.
        """
        self.observation_layout = Layout(observation, **sizes)
        self.action_layout = Layout(action, **sizes)
        self.observation_size = self.observation_layout.size
        self.action_size = self.action_layout.size

    def like_items(self, may_idle: bool) -> Items:
        """Describe the observation's last entry as a list of similar items, such as chargers.

        The `shared` network uses this description to apply the same weights to every item.

        Args:
            may_idle: Whether an item can be idle. If True, a first feature of 0 marks an item whose action has no
                effect.

        Returns:
            The value to assign to the task's attribute `items`.
        """
        last = self.observation_layout.parts[-1]
        return Items(last.count or 1, last.inner.size if last.inner else 1, may_idle)

    def allocate(self, size: int) -> State:
        """Create the state of a batch of episodes.

        Args:
            size: The number of episodes in the batch.

        Returns:
            The state, which may be any object that holds arrays with a row for each episode.
        """
        raise self._lacks("allocate", "makes the state")

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        """Begin a new episode in each of the given rows. The episode must depend only on `day[row]` and `key[row]`.

        Args:
            state: The state of the batch, into which the method writes the new episodes.
            rows: The indices of the episodes that begin.
            day: The day of each episode in the batch, as an index into `self.days`.
            key: A random 64-bit number for each episode in the batch, from which to derive all of the episode's random
                draws.
        """
        raise self._lacks("start", "begins an episode")

    def advance(
        self, state: State, rows: Integers, clock: Integers, actions: Singles, rewards: Vector, flows: Matrix
    ) -> None:
        """Take one step in each of the given episodes.

        Args:
            state: The state of the batch, which the method updates in place.
            rows: The indices of the episodes that take a step.
            clock: The number of steps that each episode in the batch has taken.
            actions: The actions, as an array of shape (episodes, action_size). They have already been checked, and
                clipped to [-1, 1].
            rewards: The output array for the step's rewards. Fill in the entry of each episode in `rows`.
            flows: The output array for the step's flows, of shape (episodes, flows). Fill in the row of each episode in
                `rows`.
        """
        raise self._lacks("advance", "takes a step")

    def observe(self, state: State, clock: Integers, out: Singles) -> None:
        """Write the agent's observation of each episode.

        Args:
            state: The state of the batch, which the method only reads.
            clock: The number of steps that each episode in the batch has taken.
            out: The output array for the observations, of shape (episodes, observation_size). Fill in every entry.
        """
        raise self._lacks("observe", "shows the state")

    def value_to_go(self, state: State, rows: Integers, clock: Integers, out: Vector) -> None:
        """Give the reward that is still to come, in the sense that the attribute `value_kind` declares.

        - `"optimal"`: the expected return of the best policy, which does not know the future.
        - `"hindsight"`: the best return with perfect foresight of this episode. This is the default.
        - `"relaxation"`: the optimal value of an easier problem, and so an upper bound on the task's.
        - `"reference"`: what the reference policy will earn in this episode's true future.

        The regret reward is potential-based shaping with this value as its potential. The method may also be written
        under the name `outlook`.

        Args:
            state: The state of the batch, which the method only reads.
            rows: The indices of the episodes whose values are needed.
            clock: The number of steps that each episode in the batch has taken.
            out: The output array for the values. Fill in the entry of each episode in `rows`.
        """
        raise self._lacks(
            "value_to_go",
            "the regret reward, diagnose and a reference of 'bound' need. Write it, or else train with "
            "reward='plain' (--reward plain) and name a baseline as the reference",
        )

    outlook = value_to_go

    def redraw(self, state: State, rows: Integers, clock: Integers, key: Keys) -> None:
        """Draw the hidden future of the given episodes again, conditional on what the agent has seen.

        The present observation must stay as it is.

        Args:
            state: The state of the batch, which the method updates in place.
            rows: The indices of the episodes whose future is drawn again.
            clock: The number of steps that each episode in the batch has taken.
            key: A new random 64-bit number for each episode in the batch.
        """
        raise InputError(
            f"{type(self).__name__} cannot draw another future, so a search on copies of it has perfect foresight. "
            "The tasks in a Markov chain can: DeadlineArrivals, DeadlineSupplyMarkov, BatteryMarkov and Fleet"
        )

    def causal_bound(self, state: State) -> Vector | None:
        """Compute the returns of a relaxed problem, whose mean no policy without foresight can exceed.

        These returns are the reference of a task whose `reference` is `"bound"` and whose `value_kind` is
        `"relaxation"`.

        Args:
            state: The state of a batch whose episodes have just begun.

        Returns:
            The relaxed problem's return for each episode, or None to use `value_to_go` at the first step as the bound.
        """
        return None

    def hindsight(self, state: State) -> Vector | None:
        """Compute the returns that a policy with perfect foresight would earn.

        Write this method if the task's reference has no foresight and chance affects the return.

        Args:
            state: The state of a batch whose episodes have just begun.

        Returns:
            The return with perfect foresight for each episode, or None if the task does not compute such returns.
        """
        return None

    def portraits(self, observations: Matrix, actions: Array) -> list[Portrait]:
        """Summarise a policy's behaviour as plots for a report.

        Args:
            observations: The observations, with a row for each step that was played.
            actions: The actions that the policy took, with a row for each observation.

        Returns:
            A list of plots, which may be empty. Each plot shows what the policy does, against the hour and one other
            quantity.
        """
        return []

    def chart(self, state: State, row: int, trace: Mapping[str, Vector]) -> Chart:
        """Describe the picture of one episode.

        Args:
            state: The state of the batch, which the method only reads.
            row: The index of the episode to draw.
            trace: A dict that maps each flow's name to its value at each step. Steps that have not yet been taken hold
                NaN.

        Returns:
            The `Chart` that `render` and the reports draw.
        """
        return Chart("step", "amount", bars=dict(trace))

    def problem(self, state: State, row: int) -> dict[str, Any]:
        """Describe one episode as an optimisation problem.

        Args:
            state: The state of the batch, which the method only reads.
            row: The index of the episode to describe.

        Returns:
            A dict that can be passed to `flexgym.solve`.
        """
        raise InputError(f"{type(self).__name__} has no problem(): its episodes are not `solve` problems")

    def choices(self) -> Choices:
        """Define the actions that the task offers under the option `actions="discrete"`.

        Returns:
            The discrete choices. By default, each entry of the action has 21 evenly spaced levels from -1 to 1. A task
            that has more natural choices overrides this method.
        """
        return Choices.of_levels(*[np.linspace(-1, 1, LEVELS)] * self.action_size)

    def make_item_rewards(self, size: int) -> Matrix:
        """Create the array into which the task writes each item's part of a step's reward.

        Args:
            size: The number of episodes in the batch.

        Returns:
            An array of zeros with a row for each episode and a column for each entry of the action. The array has no
            rows if the option `item_rewards` is not set.
        """
        return np.zeros((size if vars(self.options).get("item_rewards") else 0, self.action_size))

    def item_rewards(self, state: State) -> Matrix | None:
        """Split the last step's reward among the items. The method is called only if the option `item_rewards` is set.

        Args:
            state: The state of the batch, which the method only reads.

        Returns:
            An array of shape (episodes, items) that holds the part of the reward that each item caused, or None if the
            task does not split its reward.
        """
        return None

    def spaces(self) -> tuple[Space[Any], Space[Any]]:
        """Create the Gymnasium spaces of one agent.

        Returns:
            The observation space and the action space.
        """
        bound = np.float32(np.ceil(self.observation_bound))
        return Box(-bound, bound, (self.observation_size,), np.float32), UnitBox((self.action_size,))

    def _lacks(self, method: str, purpose: str) -> InputError:
        return InputError(f"{type(self).__name__} has no method {method}(), which {purpose}")


def _accept_released_names(kind: type[Task]) -> None:
    """Keep users' tasks working that write `outlook` for `value_to_go`, or `causal_bound` without a `value_kind`."""
    own: dict[str, Any] = {}  # what the class and its mixins define, up to the first task that it derives from
    for base in kind.__mro__:
        if base is not kind and issubclass(base, Task):
            break
        own = {**vars(base), **own}
    if method := own.get("value_to_go") or own.get("outlook"):
        for name in ("value_to_go", "outlook"):
            setattr(kind, name, method)
    if "causal_bound" in own and "value_kind" not in own:
        kind.value_kind = "relaxation"


def bound_of(task: Task) -> Literal["causal", "hindsight"] | None:
    """The kind of bound that the task's reference is, or None for an optimal policy."""
    if task.reference != "bound":
        return None
    return "causal" if task.value_kind == "relaxation" else "hindsight"


def entry_names(task: Task, of: Literal["observation", "action"]) -> list[str]:
    """Those of a task that declares none are numbered."""
    layout = getattr(task, f"{of}_layout", None)
    return layout.names if layout else [f"{of}[{index}]" for index in range(getattr(task, f"{of}_size"))]


def check_time_limit(max_episode_steps: int | None, task: Task) -> None:
    if max_episode_steps is not None and max_episode_steps <= task.steps - 1:
        raise InputError(f"max_episode_steps is {max_episode_steps}, but an episode takes {task.steps} steps")


def describe(options: type[Schema], without: type[Schema] = Schema) -> str:
    """A Markdown table of the options that `without` lacks."""
    rows = ["| Option | Default | Meaning |", "| --- | --- | --- |"]
    for name, field in options.model_fields.items():
        if name not in without.model_fields:
            default = "" if field.is_required() else f"`{field.get_default(call_default_factory=True)!r}`"
            rows.append(f"| `{name}` | {default} | {field.description} |")
    return "\n".join(rows)
