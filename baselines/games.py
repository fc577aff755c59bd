"""Strategies for the games. Each is played by every agent alike."""

import numpy as np

from flexgym.arrays import Matrix
from flexgym.baselines.household import mean_within
from flexgym.games.ancillary_market import DEFERS, ROOM, STAGES_LEFT, AncillaryMarket
from flexgym.games.game import Game


def equilibrium(game: Game, observations: Matrix) -> Matrix:
    """The paper's equilibrium."""
    return game.equilibrium(observations)


def earliest(game: Game, observations: Matrix) -> Matrix:
    """Order everything at the first deadline."""
    return np.eye(game.action_size)[np.zeros(len(observations), int)] / game.options.max_order


def average(game: Game, observations: Matrix) -> Matrix:
    """Declare the mean of the true values for every slot."""
    return mean_within(observations[:, 2::2], observations[:, 3::2])


def optimum(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """Draw what gives the greatest expected welfare, whatever the prices."""
    return game.follow(game.best_draws, observations)


def at_once(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """The deferrable draw at full power until they are full. The elastic draw as at the optimum."""
    kind, energy = game.read_kinds(observations), np.array([getattr(one, "energy", 0) for one in game.consumers])
    wanted = observations[:, ROOM] * energy[kind] * (observations[:, STAGES_LEFT] > 0)
    return np.where(
        observations[:, DEFERS, None] > 0, 2 * (wanted / game.most[kind])[:, None] - 1, optimum(game, observations)
    )
