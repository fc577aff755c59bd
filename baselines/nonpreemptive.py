"""Policies for non-preemptive loads."""

import numpy as np

from flexgym.baselines.tuning import tuned
from flexgym.envs.nonpreemptive.planner import WAITING, NonPreemptive
from flexgym.markets.nonpreemptive.relaxed import relax
from flexgym.markets.nonpreemptive.whole_loads import enumerate_best
from flexgym.support.arrays import Matrix, Vector


def social_plan(task: NonPreemptive, observations: Matrix) -> Matrix:
    """Solve Dahlin and Jain's planner's problem for the rest of the day, and carry out the plan's first step."""
    actions = np.zeros((len(observations), task.action_size))
    for action, observation in zip(actions, observations, strict=True):
        now, types, spare = task.read(observation)
        waiting = types[:, WAITING] > 1e-9
        if waiting.any() and now < task.steps:
            loads = task.loads(now, types[waiting], spare)
            shares = types[waiting, WAITING]
            action[waiting] = (
                enumerate_best(loads) == 0 if task.options.whole else relax(loads, shares)[0][:, 0] / shares
            )
    return actions


def window_start(task: NonPreemptive, observations: Matrix) -> Matrix:
    """Start each type as soon as its window opens."""
    return (task.observation_layout.split(observations).load.opens <= 0).astype(float)


@tuned(0.3, 0.0, 0.5, 0.0, 0.0, 0.0, 0.0, 0.0)
def gain_rule(task: NonPreemptive, observations: Matrix, weights: Vector) -> Matrix:
    """Start an amount that is linear in what a type gains now, in what waiting would gain, and in the spare supply."""
    seen = task.observation_layout.split(observations)
    load = seen.load
    spare = seen.spare[:, :1].clip(-2, 2) / load.power
    terms = [
        1.0,
        load.gain,
        -load.best_later,
        -load.later[..., 0],
        spare,
        load.waiting,
        load.duration,
        load.closes.clip(0, 2),
    ]
    amount = sum(weight * term for weight, term in zip(weights, terms, strict=True))
    return (load.gain > 0) * amount / load.waiting.clip(min=1e-6)
