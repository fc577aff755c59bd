"""Markov chains fitted to days of data.

Each series has a chain of its own, and the world is their product. A series' state is two classes: its trend, which is
how it has lately stood against the usual day, and its present value among the days with that trend. The trend is what
lets a dear or a dull day last. Both depend on the past alone, so a policy can tell the state on real days too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from flexgym.support.arrays import Array, Integers, Mask, Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel

TAILS = 1.4  # above 1, the outer classes are smaller than the inner, and so keep more of the extremes
DAYS_EACH = 4  # the least days for each state of a series


class Detail(NamedTuple):
    """How finely a series is told apart. Short data gets fewer classes."""

    trends: int
    ranks: int
    half_life: float = 6.0  # of the trend, in hours


def fading_sums(table: Matrix, kept: float) -> Matrix:
    """Each row, plus that share of the sum before it. scipy.signal could do this, but takes seconds to import."""
    return _fade(np.array(table, np.float64, order="C"), kept)


@kernel
def _fade(sums: Matrix, kept: float) -> Matrix:
    for row in range(1, len(sums)):
        for column in range(sums.shape[1]):
            sums[row, column] += kept * sums[row - 1, column]
    return sums


def trend(table: Matrix, usual: Vector, spread: Vector, half_life: float) -> Matrix:
    """A running mean of the distance from the usual day, in spreads. It stands still where all days are alike."""
    kept = 0.5 ** (24 / table.shape[1] / half_life)

    def running_sum(values: Array) -> Vector:
        return fading_sums(np.broadcast_to(values, table.shape).reshape(-1, 1), kept)[:, 0]

    spreads = running_sum(spread).clip(min=1e-6 * spread.max() + 1e-300)
    return (running_sum(table - usual) / spreads).reshape(table.shape)


@dataclass(frozen=True)
class Factor:
    """The chain of one series."""

    usual: Vector  # for each step
    spread: Vector
    trend_edges: Matrix  # (steps, trend classes - 1)
    rank_edges: Array  # (steps, trend classes, ranks - 1)
    labels: Integers  # (fitted days, steps)
    follows: Mask  # for each fitted day: the next one is the next date

    @classmethod
    def fit(cls, table: Matrix, dates: Array, detail: Detail) -> Self:
        trends, ranks, half_life = detail
        usual = table.mean(axis=0)
        spread = table.std(axis=0)
        steps = table.shape[1]
        if not np.ptp(table, axis=0).any():
            trends = ranks = 1
        while trends * ranks > max(len(table) // DAYS_EACH, 1):
            if ranks >= trends:
                ranks -= 1
            else:
                trends -= 1
        past = trend(table, usual, spread, half_life)
        trend_edges = _edges(past, trends).T
        rank_edges = np.full((steps, trends, ranks - 1), np.inf)
        slow = (past[..., None] > trend_edges).sum(axis=2)
        for step, group in np.ndindex(steps, trends):
            if (own := table[slow[:, step] == group, step]).size:
                rank_edges[step, group] = _edges(own, ranks)
        follows = np.r_[np.diff(dates) == np.timedelta64(1, "D"), False]
        factor = cls(usual, spread, trend_edges, rank_edges, np.zeros(table.shape, np.int64), follows)
        factor.labels[:] = factor.classify(np.arange(steps), past, table)
        return factor

    @property
    def shape(self) -> tuple[int, int]:
        return self.rank_edges.shape[1], self.rank_edges.shape[2] + 1

    @property
    def states(self) -> int:
        return self.shape[0] * self.shape[1]

    def classify(self, step: Integers, past: Array, value: Array) -> Integers:
        slow = (past[..., None] > self.trend_edges[step]).sum(axis=-1)
        return slow * self.shape[1] + (value[..., None] > self.rank_edges[step, slow]).sum(axis=-1)

    def means(self, table: Matrix) -> Matrix:
        """(steps, states): of a series on the fitted days. A state that no day was in gets the step's mean."""
        inside = self.labels[..., None] == np.arange(self.states)
        counts = inside.sum(axis=0)
        sums = np.einsum("ds,dsk->sk", table, inside)
        return np.where(counts > 0, sums / counts.clip(min=1), table.mean(axis=0)[:, None])

    def explained(self, table: Matrix) -> float:
        """The share of a series' variance on the fitted days that the step and the state account for."""
        fitted = self.means(table)[np.arange(table.shape[1]), self.labels]
        return float(1 - np.square(table - fitted).mean() / table.var())

    def moves(self) -> Array:
        """(steps, states, states): the moves that the days made at each step. The last leads into the next day."""
        labels = self.labels
        steps = self.labels.shape[1]
        counts = np.zeros((steps, self.states, self.states))
        np.add.at(counts, (np.arange(steps - 1), labels[:, :-1], labels[:, 1:]), 1)
        np.add.at(counts[-1], (labels[self.follows, -1], labels[np.roll(self.follows, 1), 0]), 1)
        marginals = (np.roll(labels, -1, axis=1)[..., None] == np.arange(self.states)).mean(axis=0)
        counts = np.where(counts.any(axis=2, keepdims=True), counts, marginals[:, None])
        return counts / counts.sum(axis=2, keepdims=True)


def _edges(values: Array, classes: int) -> Array:
    return np.quantile(values, ndtr(TAILS * ndtri(np.arange(1, classes) / classes)), axis=0)


class Sampler(NamedTuple):
    """Walker's alias tables. Row 0 is for the first state, and row 1 + t for the move after step t of a day."""

    keep: Array  # (1 + steps, states, states)
    other: Array

    @classmethod
    def of(cls, chances: Array) -> "Sampler":
        return cls(*_alias(chances))


class Chain:
    """The product of the factors. The first factor's state changes most slowly with the joint state's number."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self.factors = factors
        self.shape = tuple(size for factor in factors for size in factor.shape)
        self.states = int(np.prod(self.shape))
        moves = [factor.moves() for factor in factors]
        self.transition = np.array([reduce(np.kron, step) for step in zip(*moves, strict=True)])
        firsts: list[Array] = [np.bincount(one.labels[:, 0], minlength=one.states) / len(one.labels) for one in factors]
        self.first: Array = reduce(np.kron, firsts)
        self._number_classes()

    def _number_classes(self) -> None:
        self._tops = np.maximum(np.array(self.shape) - 1, 1)
        self.classes = np.indices(self.shape).reshape(len(self.shape), -1).T / self._tops  # each from 0 to 1

    def table(self, factor: int, series: Matrix) -> Matrix:
        """(steps, states): the mean of a series on the fitted days, by the state of one factor."""
        own = np.unravel_index(np.arange(self.states), [one.states for one in self.factors])[factor]
        return np.ascontiguousarray(self.factors[factor].means(series)[:, own])

    def state_of(self, classes: Matrix) -> Integers:
        """From rows of `classes`."""
        return np.ravel_multi_index(tuple(np.rint(classes * self._tops).astype(np.int64).T), self.shape, mode="clip")

    def join(self, labels: Sequence[Integers]) -> Integers:
        return np.ravel_multi_index(tuple(labels), [one.states for one in self.factors])

    def unrolled(self, steps: int, state: int) -> dict[str, object]:
        """The fields of a problem."""
        return {
            "transition": self.transition[np.arange(steps - 1) % len(self.transition)].tolist(),
            "initial_state": int(state),
        }

    def forecasts(self, table: Array, step: int, length: int) -> Array:
        """(length, states, ...): the mean of a table from a step on, given the state at that step."""
        chances = np.eye(self.states)
        means = []
        for later in range(step, step + length):
            means.append(chances @ table[later % len(table)])
            chances = chances @ self.transition[later % len(table)]
        return np.array(means)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler.of(np.concatenate([np.tile(self.first, (1, self.states, 1)), self.transition]))


class GivenChain(Chain):
    """A chain that a user has written down. Its first class is the state's number, from 0 to 1. The others are 0."""

    def __init__(self, transition: Array, initial_state: int, classes: int) -> None:
        self.factors = ()
        self.transition = transition
        self.states = transition.shape[1]
        self.shape = (self.states, *[1] * (classes - 1))
        self.first = np.eye(self.states)[initial_state]
        self._number_classes()


@kernel
def _alias(chances: Array) -> tuple[Array, Array]:
    keep = chances * chances.shape[2]
    other = np.zeros(chances.shape, np.int16)
    for step in range(len(chances)):
        for state in range(chances.shape[1]):
            mass = keep[step, state]
            done = np.zeros(chances.shape[2], np.bool_)
            for _ in range(len(mass)):
                small = np.where(done, np.inf, mass).argmin()
                large = np.where(done, -np.inf, mass).argmax()
                other[step, state, small] = large
                done[small] = True
                if small != large:
                    mass[large] -= 1 - mass[small]
    return keep.astype(np.float32), other


@inlined
def next_state(sampler: Sampler, row: int, state: int, chance: float) -> np.int64:
    """`chance` is uniform from 0 to 1."""
    place = chance * sampler.keep.shape[2]
    column = np.uint64(place)
    at = (np.uint64(row), np.uint64(state), column)
    other = np.int64(sampler.other[at])
    return np.int64(column) if place - column < sampler.keep[at] else other
