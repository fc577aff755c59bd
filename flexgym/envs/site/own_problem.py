"""BatteryMarkov on a user's own `battery` problem."""

import numpy as np

from flexgym.core.task import Task
from flexgym.envs.common.own_problem import OwnChain, chain_of
from flexgym.envs.site.battery_markov import SERIES, BatteryMarkov, BatteryMarkovOptions, State
from flexgym.envs.site.home import PENALTY, Rules
from flexgym.markets.numerics.scale import ordinary
from flexgym.markets.site import battery
from flexgym.markets.site.battery import BUY, LOAD, SUPPLY
from flexgym.markets.site.battery_problem import MAX_STEPS, Problem
from flexgym.support.arrays import Array


class OwnBatteryMarkov(OwnChain[BatteryMarkovOptions, State], BatteryMarkov):
    """The battery, the connection and the chain are the problem's. Its first step is taken to begin at midnight."""

    market_name = "battery"

    def __init__(self, options: BatteryMarkovOptions) -> None:
        problem: Problem = self.read_problem(options)
        transition, tables = problem.chain(*problem.tables().values())
        inputs = np.stack(tables, axis=2)
        self._check(problem, inputs)
        hours = problem.step_hours
        Task.__init__(self, options.model_copy(update={"initial": problem.initial, "step_minutes": 60 * hours}))
        self.steps = len(inputs)
        self.typical = ordinary(inputs[..., BUY:]) or problem.unmet_penalty or 1.0
        self.unit = float(2 * inputs[..., LOAD].mean() or problem.power * hours or 1.0)
        self.penalty = PENALTY * self.typical if problem.unmet_penalty is None else problem.unmet_penalty
        self.store = battery.usable(problem.store()._replace(penalty=self.penalty), inputs, self.steps, problem.initial)
        battery.check_range(self.store, inputs)
        reach = min(self.store.power, self.store.capacity / self.store.charge_efficiency)
        self.rules = Rules(self.store, hours, peak_charge=0.0, reach=reach, unit=self.unit)
        self.chain = chain = chain_of(problem, transition, self.steps, 2 * len(SERIES))
        angles = 2 * np.pi * np.arange(self.steps) * hours / 24
        time = np.arange(self.steps + 1).clip(max=self.steps - 1)
        self.lay_out(inputs, time, np.column_stack([np.sin(angles), np.cos(angles)]))
        self.note_chain(chain)

    def _check(self, problem: Problem, inputs: Array) -> None:
        self.check_steps("load", len(inputs), MAX_STEPS)
        if problem.final:
            self.refuse("final", "cannot be honoured: an agent may end an episode at any level. Leave it out")
        for name in ("peak_charge", "peak"):
            if getattr(problem, name):
                self.refuse(name, "cannot be honoured: the state of this task holds no peak. Battery has one")
        limit = problem.store().import_limit
        if problem.unmet_penalty is None and (inputs[..., LOAD] - inputs[..., SUPPLY]).max() > limit:
            self.refuse("import_limit", "can leave load unserved if the battery is empty. Give an unmet_penalty")
