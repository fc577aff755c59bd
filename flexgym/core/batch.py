"""The one batched core behind Env, VectorEnv and Stable-Baselines3's VecEnv."""

import secrets
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from gymnasium.error import ResetNeeded

from flexgym.arrays import Array, Integers, Keys, Mask, Matrix, Singles, Vector
from flexgym.core.chart import Chart
from flexgym.core.draws import derive, integer
from flexgym.core.task import Task
from flexgym.data.days import Split
from flexgym.errors import InputError
from flexgym.jit import loop

MAX_SIZE = 2**20
FLOAT32 = np.dtype(np.float32)


class Batch:
    """Episodes of one task, side by side. Each row's episodes depend on that row's seed and on nothing else."""

    def __init__(self, task: Task, size: int, record: bool = False) -> None:
        if not isinstance(size, int | np.integer) or not 1 <= size <= MAX_SIZE:
            raise InputError(f"the number of envs must be a whole number from 1 to {MAX_SIZE:,}, got {size!r}")
        self.task, self.size = task, int(size)
        self.eligible = task.days.select(task.options.split, task.options.season)
        self.state = task.allocate(self.size)
        self.rows = np.arange(size)
        self.clock = np.full(size, -1)  # -1 before the first reset
        self.day = np.zeros(size, np.int64)
        self.key = np.zeros(size, np.uint64)
        self.totals = np.zeros((size, len(task.flows)))
        self.finished = 0  # how many rows have reached the horizon
        self.ready = False
        self._stream = np.zeros(size, np.uint64)
        self._flows = np.zeros_like(self.totals)
        self._trace = np.zeros((size, task.steps, len(task.flows))) if record else None
        self._outlook = np.zeros(size) if task.options.reward == "regret" else None
        self._action_shape = (self.size * task.agents, task.action_size)
        self._observation_shape = (self.size * task.agents, task.observation_size)
        self._salt = get_args(Split).index(task.options.split)

    def seed(self, seeds: int | Sequence[int | None] | None, rows: Integers) -> None:
        """Seed the rows: row i with `seeds + i`, or with `seeds[i]`. None continues a row's stream, if it has one."""
        if seeds is None or isinstance(seeds, int | np.integer):
            seeds = [None if seeds is None else int(seeds) + row for row in range(self.size)]
        if not isinstance(seeds, list | tuple | range | np.ndarray) or len(seeds) != self.size:
            raise InputError(f"seed must be one whole number, or a list of {self.size}, got {seeds!r}")
        for row in rows.tolist():
            seed = seeds[row]
            if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
                raise InputError(f"a seed must be a whole number from 0 up, got {seed!r}")
            if seed is not None or self.clock[row] < 0:
                self._stream[row] = secrets.randbits(64) if seed is None else int(seed) % 2**64

    def start(self, rows: Integers) -> None:
        """Begin the next episode of each of the rows."""
        task = self.task
        _draw(rows, self._stream, self._salt, task.pool or 0, self.eligible, self.day, self.key)
        self.finished -= _rewind(rows, self.clock, task.steps, self.totals)
        task.start(self.state, rows, self.day, self.key)
        if self._outlook is not None:
            task.outlook(self.state, rows, self.clock, self._outlook)
        self.ready = self.ready or bool(self.clock.min() >= 0)

    def check(self, actions: Any) -> Singles:
        """Return the actions as float32 within the space, or refuse them. The caller's array is never written to."""
        if not self.ready:
            raise ResetNeeded("step() was called before reset()")
        usual = type(actions) is np.ndarray and actions.dtype is FLOAT32 and actions.shape == self._action_shape
        if usual and actions.flags.carray and _inside(actions):
            return actions
        return clipped(actions, self._action_shape)

    def advance(self, actions: Singles, rows: Integers) -> tuple[Vector, Mask]:
        """Step the rows, and return every row's reward and whether it has just ended."""
        task, clock = self.task, self.clock
        rewards, ended = np.zeros(self.size), np.zeros(self.size, np.bool_)
        task.advance(self.state, rows, clock, actions, rewards, self._flows)
        if self._trace is not None:
            self._trace[rows, clock[rows]] = self._flows[rows]
        self.finished += _tick(rows, clock, task.steps, self._flows, self.totals, ended)
        if self._outlook is not None:
            outlook = self._outlook.copy()
            outlook[ended] = 0
            task.outlook(self.state, rows[~ended[rows]], clock, outlook)
            rewards += outlook - self._outlook
            self._outlook = outlook
        return rewards, ended

    def observe(self) -> Singles:
        observations = np.empty(self._observation_shape, FLOAT32)
        self.task.observe(self.state, self.clock, observations)
        return observations

    def best_returns(self) -> Vector:
        """What the best play earns in hindsight on episodes that have just begun."""
        values = np.zeros(self.size)
        self.task.outlook(self.state, self.rows, self.clock, values)
        return values

    def ended(self) -> Mask:
        return self.clock == self.task.steps

    def summary(self, row: int) -> dict[str, Any]:
        return dict(zip(self.task.flows, self.totals[row].tolist(), strict=True))

    def chart(self, row: int) -> Chart:
        if not self.ready:
            raise ResetNeeded("render() was called before reset()")
        assert self._trace is not None
        trace = self._trace[row].copy()
        trace[self.clock[row] :] = np.nan
        return self.task.chart(self.state, row, dict(zip(self.task.flows, trace.T, strict=True)))

    def frame(self, row: int) -> Array:
        return self.chart(row).image(f"{type(self.task).__name__}, step {self.clock[row]} of {self.task.steps}")


def clipped(actions: Any, shape: tuple[int, ...]) -> Singles:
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
        raise InputError(
            f"an action must be finite, but entry {index} is {'NaN' if np.isnan(array[*index]) else 'inf'}"
        )
    return np.array(array.clip(-1.0, 1.0), dtype=np.float32, order="C")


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
def _rewind(rows: Integers, clock: Integers, steps: int, totals: Matrix) -> int:
    finished = 0
    for row in rows:
        finished += clock[row] == steps
        clock[row] = 0
        totals[row] = 0.0
    return finished


@loop
def _tick(rows: Integers, clock: Integers, steps: int, flows: Matrix, totals: Matrix, ended: Mask) -> int:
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
