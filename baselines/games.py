"""Strategies for the games. Each is played by every agent alike."""

import numpy as np

from flexgym.baselines.household import mean_within
from flexgym.core.game import Game
from flexgym.envs.ancillary.market import AncillaryMarket
from flexgym.envs.deadline.mechanism import DeadlineMechanism
from flexgym.envs.household.market import HouseholdMarket
from flexgym.envs.household.mechanism import HouseholdMechanism
from flexgym.envs.nonpreemptive.mechanism import LoadMechanism
from flexgym.errors import InputError
from flexgym.support.arrays import Matrix
from flexgym.support.released import former_names


def equilibrium(game: Game, observations: Matrix) -> Matrix:
    """Play the equilibrium of consumers who take the prices as given."""
    return game.strategy(observations)


__getattr__ = former_names(__name__)


def truthful(game: Game, observations: Matrix) -> Matrix:
    """Report the agent's true type."""
    return game.strategy(observations)


def truthful_as_equilibrium(game: Game, observations: Matrix) -> Matrix:
    """Play as `truthful` does, even under options where truthful reports are not an equilibrium."""
    return game.strategy(observations)


def earliest(game: DeadlineMechanism, observations: Matrix) -> Matrix:
    """Order everything at the first deadline."""
    return np.eye(game.action_size)[0] / game.read_reach(observations)


def average(game: HouseholdMechanism, observations: Matrix) -> Matrix:
    """Declare the mean of the true values for every step."""
    actions = game.strategy(observations)
    slots = game.observation_layout.split(observations).appliance.slot
    game.action_layout.split(actions).appliance.declared_value[:] = mean_within(slots.inside, slots.value)
    return actions


def indifferent(game: LoadMechanism, observations: Matrix) -> Matrix:
    """Declare the true utility, and no disutility."""
    actions = np.full((len(observations), game.action_size), -1.0)
    game.action_layout.split(actions).utility[:] = game.observation_layout.split(observations).true_utility
    return actions


def optimum(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """Draw what gives the greatest expected welfare, whatever the prices."""
    return game.follow(game.best_draws, observations)


def nash_draws(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """Play the Nash equilibrium for this number of agents, each of whom knows that her draw moves the prices."""
    _check_nash(game)
    return game.follow(game.nash_draws, observations)


def nash_reports(game: HouseholdMarket, observations: Matrix) -> Matrix:
    """Play these households' Nash equilibrium on the game's days. Under `vcg`, that is to declare the truth."""
    _check_nash(game)
    distances = (game.seen**2).sum(axis=1) - 2 * observations @ game.seen.T
    return game.nash_actions[distances.argmin(axis=1)]


def _check_nash(game: Game) -> None:
    if reason := game.why_no_nash():
        raise InputError(f"there is no nash with these options: {reason}")


def at_once(game: AncillaryMarket, observations: Matrix) -> Matrix:
    """Deferrable consumers draw at full power until they are full, and elastic consumers draw as at the optimum."""
    kind = game.read_kinds(observations)
    energy = np.array([getattr(one, "energy", 0) for one in game.consumers])
    seen = game.observation_layout.split(observations)
    wanted = seen.room * energy[kind] * (seen.time_left > 0)
    return np.where(seen.defers[:, None] > 0, 2 * (wanted / game.most[kind])[:, None] - 1, optimum(game, observations))
