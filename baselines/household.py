"""Policies for the household market."""

import numpy as np

from flexgym.baselines.tuning import ramp, tuned
from flexgym.envs.household.report import HouseholdReport
from flexgym.envs.household.schedule import NEED_SLOTS, OUTSIDE, HouseholdSchedule
from flexgym.support.arrays import Matrix, Vector


def best_response(task: HouseholdSchedule, observations: Matrix) -> Matrix:
    """Spread each appliance's remaining energy over the rest of its window by water-filling."""
    return task.best_actions(task.read(observations))


def unscheduled(task: HouseholdSchedule, observations: Matrix) -> Matrix:
    """Run each appliance at top power from the start of its window."""
    return np.ones((len(observations), task.action_size))


@tuned(0.1, 0.0, 0.0)
def count_rule(task: HouseholdSchedule, observations: Matrix, constants: Vector) -> Matrix:
    """Run an appliance if it needs more steps than there are better steps left in its window."""
    softness, margin, softness_by_kind = constants
    own = task.observation_layout.split(observations).appliance
    width = np.abs(softness + softness_by_kind * (task.kinds[:, -1] - task.kinds[:, -2]))[:, None] + 1e-6
    better = np.where(own.better == OUTSIDE, 0, ramp((own.better + margin) / width)).sum(axis=2)
    later = (own.until_end * task.steps - 1).clip(min=0)
    return 2 * np.maximum(own.need * NEED_SLOTS - better, own.need * NEED_SLOTS - later) - 1


def truthful(task: HouseholdReport, observations: Matrix) -> Matrix:
    """Declare the true values, which is a dominant strategy under the VCG payment of Samadi, Schober and Wong."""
    return task.read(observations)[1]


def average(task: HouseholdReport, observations: Matrix) -> Matrix:
    """Declare the mean of the true values for every step."""
    return mean_within(*task.read(observations))


def mean_within(inside: Matrix, values: Matrix) -> Matrix:
    return inside * values.sum(axis=-1, keepdims=True) / inside.sum(axis=-1, keepdims=True).clip(min=1)
