"""A Markov chain fitted to days of supply."""

import itertools

import numpy as np

from flexgym.support.arrays import Matrix


def fit_chain(days: Matrix, states: int) -> tuple[Matrix, Matrix]:
    """Rank the days into equal groups at each step. Returns each step's mean levels, and the moves between groups."""
    states = min(states, len(days))
    groups = days.argsort(axis=0, kind="stable").argsort(axis=0) * states // len(days)
    levels = np.column_stack([np.mean(days, axis=0, where=groups == state) for state in range(states)])
    moves = np.zeros((states, states)) if days.shape[1] > 1 else np.eye(states)
    np.add.at(moves, (groups[:, :-1], groups[:, 1:]), 1)
    return levels, moves / moves.sum(axis=1, keepdims=True)


def mean_squared_ramp(levels: Matrix, transition: Matrix) -> float:
    """Of the chain's supply from one step to the next, when its first state is uniform."""
    chances = np.full(len(transition), 1 / len(transition))
    squares = []
    for now, following in itertools.pairwise(levels):
        squares.append(chances @ (transition * np.square(following - now[:, None])).sum(axis=1))
        chances = chances @ transition
    return float(np.mean(squares))
