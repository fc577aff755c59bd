"""The problems in time, written out literally on the whole scenario tree."""

import itertools
from functools import cache

import cvxpy as cp
import numpy as np


def chain(generator, steps, states):
    if states == 1:
        return {}
    moves = generator.dirichlet(np.ones(states), (steps - 1, states)) * (
        generator.random((steps - 1, states, states)) > 0.15
    )
    moves[..., 0] += moves.sum(axis=2) == 0
    return {
        "transition": (moves / moves.sum(axis=2, keepdims=True)).tolist(),
        "initial_state": int(generator.integers(states)),
    }


def nodes(problem, steps):
    """Each history of states, with its chance."""
    found = {(problem.get("initial_state", 0),): 1.0}
    for past in (queue := list(found)):
        if len(past) < steps:
            for state, chance in enumerate(
                problem["transition"][len(past) - 1][past[-1]] if "transition" in problem else [1]
            ):
                if chance > 0:
                    found[*past, state] = found[past] * chance
                    queue.append((*past, state))
    return found


def at(problem, name, past):
    value = problem[name][len(past) - 1]
    return value[past[-1]] if np.ndim(value) else value


def _least(cost, rules):
    program = cp.Problem(cp.Minimize(cost), rules)
    program.solve(cp.HIGHS, mip_rel_gap=1e-9, mip_feasibility_tolerance=1e-9)
    return program.value


def spot_cost(problem):
    demand, waiting, cost, rules = np.array(problem["demand"]), {}, 0, []
    for past, chance in nodes(problem, len(demand)).items():
        now, given, bought = len(past) - 1, cp.Variable(len(demand), nonneg=True), cp.Variable(nonneg=True)
        left = waiting[past] = waiting.get(past[:-1], demand) - given
        useful = cp.sum(given[now:])
        rules += [
            left >= 0,
            bought <= problem["max_purchase"],
            bought <= useful,
            cp.sum(given) <= bought + at(problem, "supply", past),
        ]
        cost += chance * (
            at(problem, "prices", past) * bought + (max(at(problem, "prices", past), 0) + problem["markup"]) * left[now]
        )
    return _least(cost, rules)


def battery_cost(problem):
    steps, hours, levels, cost, rules, peak = len(problem["load"]), problem["step_hours"], {}, 0, [], cp.Variable()
    most_in, most_out = (
        hours * (99 if problem.get(name) is None else problem[name]) for name in ("import_limit", "export_limit")
    )
    penalty = problem.get("unmet_penalty", 0)
    for past, chance in nodes(problem, steps).items():
        (charge, discharge, bought, sold, used, unmet), (charges, buys) = (
            cp.Variable(6, nonneg=True),
            cp.Variable(2, boolean=True),
        )
        gain = problem["charge_efficiency"] * charge - discharge / problem["discharge_efficiency"]
        level = levels[past] = levels.get(past[:-1], problem["initial"]) + gain
        rules += [
            charge <= problem["power"] * hours * charges,
            discharge <= problem["power"] * hours * (1 - charges),
            bought <= most_in * buys,
            sold <= most_out * (1 - buys),
            used <= at(problem, "supply", past),
            unmet <= max(at(problem, "load", past) - at(problem, "supply", past) - most_in, 0) * (penalty > 0),
            bought + used + discharge + unmet == at(problem, "load", past) + charge + sold,
            level >= (problem.get("final") or 0) * (len(past) == steps),
            level <= problem["capacity"],
            peak >= bought / hours,
        ]
        cost += chance * (at(problem, "import_prices", past) * bought - at(problem, "export_prices", past) * sold)
        cost += chance * penalty * unmet
    return _least(cost + problem.get("peak_charge", 0) * peak, rules)


def arrivals_value(problem, grid=61):
    """Tries every menu on a grid, with the consumer's own choice of deadline. Backlogs are by absolute deadline."""
    periods, shares, (low, high) = len(problem["arrival"]), problem["deadline_shares"], problem["values"]
    menus = np.array(list(itertools.product(np.linspace(low, high, grid), repeat=len(shares))))

    @cache
    def value(period, offer, state, due):
        if offer == problem["offers"]:
            left, rest = at(problem, "supply", (0,) * period + (state,)), []
            for units in due:
                rest.append(max(units - left, 0))
                left = max(left - units, 0)
            cost, rest[period] = problem["firm_price"] * rest[period], 0
            if period == periods - 1:
                return -cost
            chances = problem["transition"][period][state] if "transition" in problem else [1]
            return sum(chance * value(period + 1, 0, after, tuple(rest)) for after, chance in enumerate(chances)) - cost
        same, gains = value(period, offer + 1, state, due), 0
        joined = [
            tuple(units + (day == period + wait) for day, units in enumerate(due))
            for wait in range(min(len(shares), periods - period))
        ]
        after = np.array([value(period, offer + 1, state, one) for one in joined])
        for wait, share in enumerate(shares):
            offered = menus[:, : min(wait + 1, len(after))]
            price, choice = offered.min(axis=1), offered.shape[1] - 1 - offered[:, ::-1].argmin(axis=1)
            earned = price if problem["objective"] == "profit" else (price + high) / 2
            gains = gains + share * (high - price) / (high - low) * (earned + after[choice] - same)
        return same + problem["arrival"][period] * gains.max()

    return value(0, 0, problem.get("initial_state", 0), (0,) * periods)
