"""Policies for the household market."""

import numpy as np

from flexgym.arrays import Matrix
from flexgym.envs.household.report import HouseholdReport
from flexgym.envs.household.schedule import HouseholdSchedule


def best_response(task: HouseholdSchedule, observations: Matrix) -> Matrix:
    """Water-fill each appliance over the rest of its window."""
    return task.best_actions(task.read(observations))


def unscheduled(task: HouseholdSchedule, observations: Matrix) -> Matrix:
    """Run each appliance at top power from the start of its window."""
    return np.ones((len(observations), task.action_size))


def truthful(task: HouseholdReport, observations: Matrix) -> Matrix:
    """Declare the true values."""
    return task.read(observations)[1]


def average(task: HouseholdReport, observations: Matrix) -> Matrix:
    """Declare the mean of the true values for every slot."""
    return mean_within(*task.read(observations))


def mean_within(inside: Matrix, values: Matrix) -> Matrix:
    return inside * values.sum(axis=1, keepdims=True) / inside.sum(axis=1, keepdims=True).clip(min=1)
