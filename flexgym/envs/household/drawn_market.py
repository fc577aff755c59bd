"""HouseholdMarket-v1: households draw their appliances."""

import numpy as np

from flexgym.core.game import DrawnGame, drawn_agents, type_draws
from flexgym.envs.household.mechanism import HouseholdMechanism, MechanismOptions, State
from flexgym.envs.household.report import Appliances, as_action, draw_households
from flexgym.support.arrays import Array, Integers, Keys, Matrix, Vector

SPREAD = 3**-0.5  # the standard deviation of a true value, on the actions' scale
STRETCHES = np.array([0.5, 0.7, 0.8, 0.9, 0.95, 1.1])


class DrawnOptions(MechanismOptions):
    n_agents: int = drawn_agents(4, most=100)


class DrawnHouseholdMarket(DrawnGame[DrawnOptions, State], HouseholdMechanism[DrawnOptions]):
    """## Description

    HouseholdMarket with private types. Households declare what their appliances are worth in each step. The provider
    schedules them for the greatest declared welfare, and charges them by the payment rule. The truth is a dominant
    strategy under Vickrey-Clarke-Groves payments (Proposition 1).

    ## Actions

    For each appliance, the declared value of each step: 2 at -1, and 10 at 1. With `constraints`, four more entries.
    Her `misreport` is the standard deviation of declared less true values in her window, over that of true values.
    Adding one amount to all her values is no misreport, since it changes neither schedule nor payment.

    ## Observations

    Her own appliances alone. `state()` adds the background load.

    ## Reward

    Her true utility less her payment, as in HouseholdMarket.

    ## Episode

    One decision for a real day's background load. Each agent draws her appliances as in HouseholdReport.
    """

    Options = DrawnOptions

    def __init__(self, options: DrawnOptions) -> None:
        super().__init__(options, options.horizon)
        self.seat([options.n_appliances], options.n_agents)
        self.furnish(options.n_appliances)

    def first_types(self, size: int) -> Appliances:
        return self._drawn(np.zeros(size, np.uint64))

    def start(self, state: State, rows: Integers, day: Integers, key: Keys) -> None:
        super().start(state, rows, day, key)
        for table, drawn in zip(state.types, self._drawn(key), strict=True):
            table[:] = drawn

    def _drawn(self, key: Keys) -> Appliances:
        draws = type_draws(key, self.agents, self.each * (self.options.horizon + 3))
        return draw_households(draws.reshape(len(key), self.agents, self.each, -1))

    def lies(self, truth: Vector) -> Matrix:
        reports = np.tile(truth, (len(STRETCHES), 1))
        self.action_layout.split(reports).appliance.declared_value[:] *= STRETCHES[:, None, None]
        return reports.clip(-1, 1)

    def misreports(self, types: Appliances, actions: Array) -> Matrix:
        errors = self.action_layout.split(actions).appliance.declared_value - as_action(types.values)
        return errors.std(axis=-1, where=self.windows(types)).mean(axis=-1) / SPREAD
