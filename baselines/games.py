"""Strategies for the games. Each is played by every agent alike."""

import numpy as np

from flexgym.arrays import Matrix
from flexgym.baselines.household import mean_within
from flexgym.core.game import Game
from flexgym.envs.ancillary.market import AncillaryMarket


def equilibrium(game: Game, observations: Matrix) -> Matrix:
    """The paper's equilibrium."""
    return game.equilibrium(observations)


def earliest(game: Game, observations: Matrix) -> Matrix:
    """Order everything at the first deadline."""
    return np.eye(game.action_size)[np.zeros(len(observations), int)] / game.options.max_order


def average(game: Game, observations: Matrix) -> Matrix:
    """Declare the mean of the true values for every slot."""
    slots = game.observation_layout.split(observations).slot
    return mean_within(slots.inside, slots.value)


def optimum(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """Draw what gives the greatest expected welfare, whatever the prices."""
    return game.follow(game.best_draws, observations)


def at_once(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """The deferrable draw at full power until they are full. The elastic draw as at the optimum."""
    kind, energy = game.read_kinds(observations), np.array([getattr(one, "energy", 0) for one in game.consumers])
    seen = game.observation_layout.split(observations)
    wanted = seen.room * energy[kind] * (seen.time_left > 0)
    return np.where(seen.defers[:, None] > 0, 2 * (wanted / game.most[kind])[:, None] - 1, optimum(game, observations))
