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

    This game is HouseholdMarket with private types, which the agents draw anew in each episode. Each agent is a
    householder who declares what a kWh is worth to her appliances in each step. The provider schedules all appliances
    so as to maximise the declared welfare, and charges each agent by the payment rule. Truthful declarations are a
    dominant strategy under Vickrey-Clarke-Groves payments (Proposition 1).

    ## Actions

    For each of her appliances, an agent declares a value for each step. An entry of -1 declares a value of 2, and an
    entry of 1 declares a value of 10. With the option `constraints`, four more entries declare the appliance's energy,
    window and top power.

    The flow `misreport` takes her declared values minus her true values within the window, and divides their standard
    deviation by that of the distribution of true values. Adding the same amount to all her values therefore counts as
    no misreport, which is fitting, since it changes neither her schedule nor her payment.

    ## Observations

    An agent sees only her own appliances. With `constraints`, the entries under `true` give each appliance's true
    limits on the scale of the actions. For a central critic, `state()` joins all the observations and adds the
    background load.

    ## Reward

    An agent's reward is her true utility minus her payment. False constraints are treated as in HouseholdMarket.

    ## Episode

    An episode is one decision for the background load of a real day. Each agent draws her appliances from the
    distribution of HouseholdReport.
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
