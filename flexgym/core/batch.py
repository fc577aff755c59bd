"""The one batched core. It holds the task's own arrays and its plain reward, beneath the boundary."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, get_args

import numpy as np
from gymnasium import Env
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv

from flexgym.core.chart import Chart
from flexgym.core.day import Day, under_torchrl
from flexgym.core.draws import derive, integer
from flexgym.core.task import Task
from flexgym.data.days import Split
from flexgym.errors import InputError
from flexgym.registry import GAMES
from flexgym.support.arrays import Array, Integers, Keys, Mask, Matrix, Singles, Vector
from flexgym.support.compiled.jit import loop

MAX_SIZE = 2**20
REDRAW_SALT = 2**20  # of no split, so that the seed of the episode itself does not bring back its true future
FLOAT32 = np.dtype(np.float32)


Seeds = int | Sequence[int | None] | None


class Record(NamedTuple):
    """The present episodes, step by step. Arrays begin with (rows, steps); the first two have a row an agent."""

    observations: Singles  # before the step
    actions: Singles
    rewards: Matrix
    flows: Array


class Batch:
    """Episodes of one task, side by side. Each row's episodes depend on that row's seed and on nothing else."""

    def __init__(self, task: Task, size: int, record: bool = False) -> None:
        if not isinstance(size, int | np.integer) or not 1 <= size <= MAX_SIZE:
            raise InputError(f"the number of envs must be a whole number from 1 to {MAX_SIZE:,}, got {size!r}")
        self.task = task
        self.size = int(size)
        self.eligible = _eligible_days(task)
        self.state = task.allocate(self.size)
        self.rows = np.arange(size)
        self.chosen: set[str] = set()  # the days that were asked for by date
        self.finished = 0  # how many rows have reached the horizon
        self.ready = False
        self.for_torchrl = task.dated and under_torchrl()

        # Each of these has a row for each episode.
        self.clock = np.full(size, -1)  # -1 before the first reset
        self.day = np.zeros(size, np.int64)
        self.key = np.zeros(size, np.uint64)
        self.flows = np.zeros((size, len(task.flows)))
        self.totals = np.zeros_like(self.flows)
        self.returns = np.zeros(size)
        self._stream = np.zeros(size, np.uint64)

        self._action_shape = (self.size * task.agents, task.action_size)
        self._observation_shape = (self.size * task.agents, task.observation_size)
        self._dates = np.array(task.days.dates.astype(str).tolist(), object)
        self._salt = get_args(Split).index(task.options.split)
        self._outside = not type(task).__module__.startswith("flexgym.")  # then no test vouches for its numbers
        self.record = _empty_record(task, self.size) if record else None

    @classmethod
    def begun(cls, task: Task, seed: int, size: int, record: bool = False, day: object = None) -> Self:
        """Episodes at their first step. Row i has the one that `reset(seed=seed + i)` begins."""
        batch = cls(task, size, record)
        batch.seed(seed, batch.rows)
        batch.start(batch.rows, day)
        return batch

    def seed(self, seeds: Seeds, rows: Integers) -> None:
        """Seed the rows: row i with `seeds + i`, or with `seeds[i]`. None continues a row's stream, if it has one."""
        if seeds is None or isinstance(seeds, int | np.integer):
            seeds = [None if seeds is None else int(seeds) + row for row in range(self.size)]
        if not isinstance(seeds, list | tuple | range | np.ndarray) or len(seeds) != self.size:
            raise InputError(f"seed must be one whole number, or a list of {self.size}, got {seeds!r}")
        self.for_torchrl = self.task.dated and under_torchrl()  # it may have been imported since
        for row in rows.tolist():
            seed = seeds[row]
            if seed is not None:
                check_seed(seed)
            if seed is not None or self.clock[row] < 0:
                self._stream[row] = secrets.randbits(64) if seed is None else int(seed) % 2**64

    def find_day(self, day: object) -> int:
        if not self.task.dated:
            raise InputError(f"{type(self.task).__name__} draws its episodes from a model, so no day can be chosen")
        row = self.task.days.find(day)
        if self.task.can_start is not None and not self.task.can_start[row]:
            raise InputError(f"no episode begins on {day}: its days must follow each other in one split")
        if self.task.guard and row not in self.eligible:
            self.task.guard.refuse(f"the day {day}, which is held out")
        return row

    def problem(self, row: int) -> dict[str, Any]:
        if not self.ready:
            raise ResetNeeded("problem() was called before reset()")
        if self.task.guard:
            self.task.guard.refuse("problem(), which tells the hidden future")
        return self.task.problem(self.state, row)

    def start(self, rows: Integers, day: object = None) -> None:
        """Begin the next episode of each of the rows: on the given date, or on a day of the split."""
        task = self.task
        chosen = None if day is None else self.find_day(day)
        _draw(rows, self._stream, self._salt, task.pool or 0, self.eligible, self.day, self.key)
        if chosen is not None:
            if task.pool:  # a pool keeps one value for each key, so another day needs another key
                self.key[rows[self.day[rows] != chosen]] += np.uint64(1 + chosen)
            self.day[rows] = chosen
            self.chosen.add(str(task.days.dates[chosen]))
        self.begin_drawn(rows)

    def begin_drawn(self, rows: Integers) -> None:
        """Begin the episodes of the days and the keys that the rows hold."""
        task = self.task
        self.finished -= _rewind(rows, self.clock, task.steps, self.flows, self.totals, self.returns)
        task.start(self.state, rows, self.day, self.key)
        self.ready = self.ready or bool(self.clock.min() >= 0)

    def redraw(self, seeds: int | None) -> None:
        """Give each row another hidden future, and other episodes after that. Row i is seeded with `seeds + i`."""
        if not self.ready:
            raise ResetNeeded("redraw_future() was called before reset()")
        before = self._stream.copy()
        self.seed(secrets.randbits(63) if seeds is None else seeds, self.rows)
        streams = self._stream
        self._stream = before  # until the task has shown that it can
        keys = np.zeros_like(self.key)
        _draw(self.rows, streams, REDRAW_SALT, 0, self.eligible, np.zeros_like(self.day), keys)
        self.task.redraw(self.state, self.rows[~self.ended()], self.clock, keys)
        self._stream = streams

    def check(self, actions: object) -> Singles:
        """Return the actions as float32 within the space, or refuse them. The caller's array is never written to."""
        if not self.ready:
            raise ResetNeeded("step() was called before reset()")
        if type(actions) is np.ndarray and actions.dtype is FLOAT32:
            usual = actions.shape == self._action_shape and actions.flags.carray
            if usual and _inside(actions):
                return actions
        return clipped(actions, self._action_shape)

    def advance(self, actions: Singles, rows: Integers) -> tuple[Vector, Mask]:
        """Step the rows, and return every row's reward and whether it has just ended."""
        task = self.task
        clock = self.clock
        if task.guard:
            task.guard.count(self._stream[rows], clock[rows])
        rewards = np.zeros(self.size)
        ended = np.zeros(self.size, np.bool_)
        if self.record is not None:
            now = clock[rows]
            seats = (rows[:, None] * task.agents + np.arange(task.agents)).ravel()
            self.record.observations[seats, now.repeat(task.agents)] = self.observe()[seats]
            self.record.actions[seats, now.repeat(task.agents)] = actions[seats]
        task.advance(self.state, rows, clock, actions, rewards, self.flows)
        if self._outside:
            self._check_finite(rewards, "advance", "a reward")
            self._check_finite(self.flows, "advance", "a flow")
        self.finished += _tick(rows, clock, task.steps, self.flows, self.totals, rewards, self.returns, ended)
        if self.record is not None:
            self.record.rewards[rows, now] = rewards[rows]
            self.record.flows[rows, now] = self.flows[rows]
        return rewards, ended

    def observe(self, out: Singles | None = None) -> Singles:
        observations = np.empty(self._observation_shape, FLOAT32) if out is None else out
        self.task.observe(self.state, self.clock, observations)
        if self._outside:
            self._check_finite(observations, "observe", "an observation")
        return observations

    def value_to_go(self, rows: Integers, out: Vector) -> None:
        """Fill in the task's value of each of the rows, whose episodes must not have ended."""
        self.task.value_to_go(self.state, rows, self.clock, out)
        if self._outside:
            self._check_finite(out, "value_to_go", "a value")

    def best_returns(self) -> Vector:
        """The value to go of episodes that have just begun."""
        values = np.zeros(self.size)
        self.value_to_go(self.rows, values)
        return values

    def _check_finite(self, values: Array, method: str, what: str) -> None:
        if not np.isfinite(values).all():
            row = np.argwhere(~np.isfinite(values))[0, 0] * self.size // len(values)
            raise InputError(
                f"{type(self.task).__name__}.{method}() gave {what} that is NaN or infinite, with the clock at "
                f"{self.clock[row]} on the day {self.dates()[row]}"
            )

    def ended(self) -> Mask:
        return self.clock == self.task.steps

    def dates(self) -> Array:
        return self._dates[self.day]

    def info_dates(self) -> Array:
        dates = self.dates()
        return np.array([Day(date) for date in dates], object) if self.for_torchrl else dates

    def info(self, row: int) -> dict[str, Any]:
        """After a reset: the date. After the last step: the totals. With `step_info`, always the date and the flows."""
        task = self.task
        now = self.clock[row]
        day = self._dates[self.day[row]]
        date = {"day": Day(day) if self.for_torchrl else day} if task.dated else {}
        if task.options.step_info:
            return dict(zip(task.flows, self.flows[row].tolist(), strict=True)) | date
        if now == task.steps:
            return dict(zip(task.flows, self.totals[row].tolist(), strict=True))
        return date if now == 0 or (now == 1 and self.for_torchrl) else {}

    def chart(self, row: int) -> Chart:
        if not self.ready:
            raise ResetNeeded("render() was called before reset()")
        assert self.record is not None
        trace = self.record.flows[row].copy()
        trace[self.clock[row] :] = np.nan
        chart = self.task.chart(self.state, row, dict(zip(self.task.flows, trace.T, strict=True)))
        date = self.dates()[row] if self.task.dated else None
        clock = None if chart.clock is None else chart.clock._replace(date=date)
        return replace(chart, clock=clock, currency=chart.currency or self.task.currency)

    def frame(self, row: int) -> Array:
        return self.chart(row).image(f"{_title_name(self.task)}, step {self.clock[row]} of {self.task.steps}")


def _title_name(task: Task) -> str:
    """The class of a -v1 game has another name than the one by which users know the game."""
    kind = type(task)
    entry_point = f"{kind.__module__}:{kind.__name__}"
    return next((name for name, entry in GAMES.items() if entry.task == entry_point), kind.__name__)


def _eligible_days(task: Task) -> Integers:
    days = task.days.select(task.options.split, task.options.season)
    if task.can_start is not None:
        days = days[task.can_start[days]]
    if not len(days):
        raise InputError(f"the {task.options.split} split has no run of days as long as an episode: lower days")
    return days


def _empty_record(task: Task, size: int) -> Record:
    seats = size * task.agents
    return Record(
        observations=np.zeros((seats, task.steps, task.observation_size), FLOAT32),
        actions=np.zeros((seats, task.steps, task.action_size), FLOAT32),
        rewards=np.zeros((size, task.steps)),
        flows=np.zeros((size, task.steps, len(task.flows))),
    )


def clipped(actions: object, shape: tuple[int, ...]) -> Singles:
    """A float32 copy of the actions, clipped to [-1, 1]."""
    try:
        array = np.asarray(actions)
    except ValueError:
        raise InputError(f"an action must have shape {shape}, got rows of unequal length") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"an action must be an array of numbers, got {type(actions).__name__} of {array.dtype}")
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, got {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0].tolist()
        fault = "NaN" if np.isnan(array[*index]) else "inf"
        raise InputError(f"an action must be finite, but entry {index} is {fault}")
    return np.array(array.clip(-1.0, 1.0), dtype=np.float32, order="C")


def reset_options(options: Mapping[str, Any] | None, *allowed: str) -> dict[str, Any]:
    if extra := sorted(set(options or ()) - set(allowed)):
        names = " and ".join(map(repr, allowed))
        raise InputError(f"reset() takes only {names} as options, got {extra}: give the task's when you make the env")
    return dict(options or {})


def first_seed(env: Env | VectorEnv) -> int:
    """For a first reset without a seed: Gymnasium's own, so that `reset(seed=env.np_random_seed)` replays it."""
    seed = env.np_random_seed
    return seed if seed is not None and seed >= 0 else int(env.np_random.integers(2**63))


def check_seed(seed: object) -> None:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"a seed must be a whole number from 0 up, got {seed!r}")


def check_render_mode(mode: str | None) -> str | None:
    if mode not in (None, "rgb_array"):
        raise InputError(f"render_mode must be 'rgb_array' or None, got {mode!r}")
    return mode


@loop
def _draw(rows: Integers, stream: Keys, salt: int, pool: int, eligible: Integers, day: Integers, key: Keys) -> None:
    """Draw each row's next key and day. The salt gives each split episodes of its own."""
    for row in rows:
        stream[row] = derive(stream[row], 0)
        episode = stream[row] % np.uint64(pool) if pool else stream[row]
        key[row] = derive(derive(episode, 1), salt)
        day[row] = eligible[integer(derive(key[row], 2**40), 0, 0, len(eligible) - 1)]


@loop
def _rewind(rows: Integers, clock: Integers, steps: int, flows: Matrix, totals: Matrix, returns: Vector) -> int:
    finished = 0
    for row in rows:
        finished += clock[row] == steps
        clock[row] = 0
        returns[row] = 0.0
        for column in range(flows.shape[1]):
            flows[row, column] = totals[row, column] = 0.0
    return finished


@loop
def _tick(
    rows: Integers,
    clock: Integers,
    steps: int,
    flows: Matrix,
    totals: Matrix,
    rewards: Vector,
    returns: Vector,
    ended: Mask,
) -> int:
    finished = 0
    if len(rows) == len(clock):  # the usual case, as one run of memory
        for index in range(flows.size):
            totals.flat[index] += flows.flat[index]
    else:
        for row in rows:
            for column in range(flows.shape[1]):
                totals[row, column] += flows[row, column]
    for row in rows:
        clock[row] += 1
        returns[row] += rewards[row]
        ended[row] = clock[row] == steps
        finished += ended[row]
    return finished


@loop
def _inside(actions: Singles) -> bool:
    flat = actions.flat
    outside = 0
    for index in range(actions.size):
        outside += not abs(flat[index]) <= 1
    return outside == 0
