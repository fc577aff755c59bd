"""Deadline-differentiated energy (Bitar and Xu): earliest deadline first (EDF), and its marginal-cost menu."""

import numpy as np

from flexgym.support.arrays import Matrix, Vector
from flexgym.support.compiled.jit import inlined, kernel, loop

TIE = 1e-12  # a residual this small beside the step's energy is rounding, and counts as zero


@inlined
def firm_energy(demand: Vector, supply: Vector) -> float:
    """What EDF buys on one path: the negative parts of the residuals (eq. 11). No schedule buys less."""
    spare = bought = 0.0
    for step in range(len(supply)):
        spare += supply[step] - demand[step]
        bought += max(-spare, 0.0)
        spare = max(spare, 0.0)
    return bought


@inlined
def last_shortfall(demand: Vector, supply: Vector) -> int:
    """The last step whose residual is zero or less on one path, or -1."""
    spare = 0.0
    last = -1
    for step in range(len(supply)):
        spare += supply[step] - demand[step]
        last = step if spare <= TIE * demand[step] else last
        spare = max(spare, 0.0)
    return last


@loop
def fill_menu(demand: Vector, supply: Matrix, firm_price: float, menu: Vector) -> None:
    """Price each deadline by the chance that firm energy is needed then or later (eq. 14)."""
    menu[:] = 0.0
    for path in range(len(supply)):
        last = last_shortfall(demand, supply[path])
        if last >= 0:
            menu[last] += 1.0
    count = 0.0
    for step in range(len(menu) - 1, -1, -1):
        count += menu[step]
        menu[step] = firm_price * count / len(supply)


def marginal_prices(demand: Vector, supply: Matrix, firm_price: float) -> Vector:
    menu = np.empty(len(demand))
    fill_menu(demand, supply, firm_price, menu)
    return menu


@kernel
def purchases(demand: Vector, supply: Matrix) -> Matrix:
    """The firm energy that EDF buys in each step of each path."""
    bought = np.empty_like(supply)
    for path in range(len(supply)):
        spare = 0.0
        for step in range(len(demand)):
            spare += supply[path, step] - demand[step]
            bought[path, step] = max(-spare, 0.0)
            spare = max(spare, 0.0)
    return bought


def schedule(demand: Vector, supply: Vector) -> Matrix:
    """The free energy that EDF gives each class (column) in each step (row) of one path (Theorem 1)."""
    waiting = demand.copy()
    given = np.zeros((len(demand), len(demand)))
    for step, available in enumerate(supply):
        given[step] = np.clip(available - (waiting.cumsum() - waiting), 0, waiting)
        waiting -= given[step]
        waiting[step] = 0
    return given


@inlined
def fill_early_shares(demand: Vector, supply: Vector, deadline: int, shares: Vector) -> None:
    """The share of each class that EDF has delivered by the end of step `deadline`, on one path.

    A lone consumer in an otherwise empty class is served as soon as spare supply reaches it.
    """
    spare = 0.0
    for step in range(deadline + 1):
        spare = max(spare + supply[step] - demand[step], 0.0)
        shares[step] = 1.0
    for later in range(deadline + 1, len(demand)):
        if spare <= 0:
            shares[later] = 0.0
        else:
            shares[later] = 1.0 if spare >= demand[later] else spare / demand[later]
        spare -= demand[later]
