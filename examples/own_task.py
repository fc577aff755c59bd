"""A task from outside the package. From this folder: flexgym run own_task:WaterHeater --steps 500000"""

from types import SimpleNamespace

import numpy as np

import flexgym
from flexgym.envs import Task, TaskOptions


class HeaterOptions(TaskOptions):
    prices: object = "ercot"  # an option of this name takes users' files, and the days are split for you
    hours: int = 4


class WaterHeater(Task):
    """A 1 kW heater must run for some hours of a day whose prices are published. The cheapest hours are optimal."""

    Options = HeaterOptions
    steps = 24
    observation_size = 26
    action_size = 1
    flows = ("energy",)
    reference = "cheapest_hours"  # scores 1
    naive = "at_once"  # scores 0

    def __init__(self, options):
        super().__init__(options)
        self.prices = self.days.table("prices", 24)

    def allocate(self, size):
        return SimpleNamespace(need=np.zeros(size), ahead=np.zeros((size, 24)))

    def start(self, state, rows, day, key):
        state.need[rows] = self.options.hours
        state.ahead[rows] = self.prices[day[rows]]  # the prices from this step on

    def advance(self, state, rows, clock, actions, rewards, flows):
        need = state.need[rows]
        later = 23 - clock[rows]  # the steps after this one
        energy = np.clip((actions[rows, 0] + 1) / 2, need - later, need)  # what cannot wait is forced
        rewards[rows] = -energy * state.ahead[rows, 0]
        flows[rows, 0] = energy
        state.need[rows] = need - energy
        state.ahead[rows] = np.roll(state.ahead[rows], -1, axis=1)

    def observe(self, state, clock, out):
        """The clock, the need, and how much dearer each hour from now is; 1 past the day's end."""
        dearer = np.tanh((state.ahead - state.ahead[:, :1]) / (state.ahead.std(axis=1, keepdims=True) + 1e-9))
        out[:, 0] = clock / 24
        out[:, 1] = state.need / 4
        out[:, 2:] = np.where(np.arange(24) < 24 - clock[:, None], dearer, 1)

    def value_to_go(self, state, rows, clock, out):
        """The return still to come under the best play: the potential that shapes the regret reward."""
        left = np.arange(24) < 24 - clock[rows, None]
        rising = np.sort(np.where(left, state.ahead[rows], np.inf), axis=1)
        energy = (state.need[rows, None] - np.arange(24)).clip(0, 1)
        out[rows] = -(energy * np.where(left, rising, 0)).sum(axis=1)


def cheapest_hours(task, observations):
    cheaper = (observations[:, 2:] < 0).sum(axis=1)
    return 2 * (4 * observations[:, 1:2] - cheaper[:, None]).clip(0, 1) - 1


def at_once(task, observations):
    return np.ones((len(observations), 1))


flexgym.register("WaterHeater", WaterHeater, {"cheapest_hours": cheapest_hours, "at_once": at_once})

if __name__ == "__main__":
    print(f"score {flexgym.evaluate('random', 'WaterHeater').score:.3f}")
