"""The papers' programs, written out in full. Nothing here shares code with the package."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog


def delivery_cost(windows, rates, energies, supply, prices, cap=None):
    """The cheapest way to give each job its energy within its window, with hindsight, as one LP."""
    jobs, slots = len(energies), len(supply)
    bounds = [
        (0, rate if first <= t <= last else 0)
        for (first, last), rate in zip(windows, rates, strict=True)
        for t in range(slots)
    ]
    bounds += [(0, free) for free in supply] + [(0, cap)] * slots
    totals = np.hstack([np.kron(np.eye(jobs), np.ones(slots)), np.zeros((jobs, 2 * slots))])
    balance = np.hstack([np.kron(np.ones(jobs), np.eye(slots)), -np.eye(slots), -np.eye(slots)])
    cost = np.r_[np.zeros((jobs + 1) * slots), np.broadcast_to(prices, slots)]
    result = linprog(cost, A_eq=np.vstack([totals, balance]), b_eq=np.r_[energies, np.zeros(slots)], bounds=bounds)
    assert result.status == 0
    return result.fun


def deadline_cost(demand, supply, prices):
    return delivery_cost([(0, k) for k in range(len(demand))], [None] * len(demand), demand, supply, prices)


def rate_cost(services, supply, prices):
    energies, rates = np.reshape(services, (-1, 2)).T
    return delivery_cost([(0, len(supply))] * len(rates), rates, energies, supply, prices)


def _solved(objective, rules):
    return cp.Problem(cp.Maximize(objective), rules).solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)


def forward_profit(problem, whole=False):
    """Eq. 22 as one program, with every subset of the slots spelt out for every path."""
    prices, paths = np.array(problem["service_prices"]), np.array(problem["renewable"])
    slots = len(prices)
    services, energy = cp.Variable(slots, integer=whole), cp.Variable(slots, integer=whole)
    short = cp.Variable(len(paths), nonneg=True)
    rules = [services >= 0, energy >= 0, services <= problem["max_services"]]
    for subset in map(np.array, itertools.product((0, 1), repeat=slots)):
        needed = np.maximum(np.arange(1, slots + 1) - (slots - subset.sum()), 0) @ services
        rules.append(short >= needed - subset @ energy - paths @ subset)
    profit = (
        prices @ services - problem["day_ahead_price"] * cp.sum(energy) - problem["real_time_price"] * cp.mean(short)
    )
    return cp.Problem(cp.Maximize(profit), rules).solve(cp.HIGHS, mip_rel_gap=0)


def _start_table(load, slots):
    """For each start that fits: the slots that it runs in, and its utility less its disutility by eq. 101."""
    starts = np.arange(slots - load["duration"] + 1)[:, None]
    on = 1.0 * ((starts <= np.arange(slots)) & (np.arange(slots) < starts + load["duration"]))
    done, left = on.cumsum(axis=1) / load["duration"], on[:, ::-1].cumsum(axis=1)[:, ::-1] / load["duration"]
    return on * load["power"], load["utility"] - done @ load["early_disutility"] - left @ load["late_disutility"]


def relaxed_welfare(problem):
    slots = len(problem["renewable"])
    generated, drawn, gain, rules = cp.Variable(slots, nonneg=True), 0, 0, []
    for load in problem["loads"]:
        draws, worth = _start_table(load, slots)
        x = cp.Variable(len(worth), nonneg=True)
        drawn, gain, rules = drawn + x @ draws, gain + worth @ x, [*rules, cp.sum(x) <= 1]
    cost = problem["cost_quadratic"] * cp.sum_squares(generated) + problem["cost_linear"] * cp.sum(generated)
    return _solved(gain - cost, [*rules, drawn - np.array(problem["renewable"]) <= generated])


def whole_welfare(problem):
    """Every combination of starts."""
    slots = len(problem["renewable"])
    drawn, gain = -np.array([problem["renewable"]]), np.zeros(1)
    for load in problem["loads"]:
        draws, worth = _start_table(load, slots)
        drawn = (drawn[:, None] + np.vstack([draws, np.zeros(slots)])).reshape(-1, slots)
        gain = (gain[:, None] + np.r_[worth, 0]).ravel()
    generated = drawn.clip(min=0)
    return (gain - (problem["cost_quadratic"] * generated**2 + problem["cost_linear"] * generated).sum(axis=1)).max()


def user_terms(appliances, curvature, slots):
    """One user's load, utility and limits (eqs. 3 to 5 and 19)."""
    load, gain, rules = cp.Constant(np.zeros(slots)), 0, []
    for one in appliances:
        x, enjoyed = cp.Variable(len(one["value"])), cp.Variable(len(one["value"]))
        load = load + x @ np.eye(slots)[one["start"] : one["end"] + 1]
        gain += np.array(one["value"]) @ enjoyed - curvature / 2 * cp.sum_squares(enjoyed)
        rules += [cp.sum(x) == one["energy"], x >= one["min_power"], x <= one["max_power"], enjoyed <= x]
    return load, gain, rules


def household_optimum(problem, background=0.0):
    """The welfare, and each user's utility and load."""
    terms = [user_terms(user, problem["curvature"], len(problem["cost_linear"])) for user in problem["users"]]
    load = sum((term[0] for term in terms), cp.Constant(np.zeros(len(problem["cost_linear"])) + background))
    cost = np.array(problem["cost_quadratic"]) @ cp.square(load) + np.array(problem["cost_linear"]) @ load
    best = _solved(sum(term[1] for term in terms) - cost, [rule for term in terms for rule in term[2]])
    return best, [getattr(term[1], "value", 0.0) for term in terms], [term[0].value for term in terms]


def best_payoff(appliances, curvature, prices, steepness=0.0):
    """A user's best payoff where her own load adds `steepness` times itself to the prices."""
    load, gain, rules = user_terms(appliances, curvature, len(prices))
    return _solved(gain - np.array(prices) @ load - (steepness + np.zeros(len(prices))) @ cp.square(load), rules)


def histories(problem):
    """Every weather history that can happen, with its chance."""
    chances, layer = {}, {(problem["initial_state"],): 1.0}
    for _ in problem["residual_load"]:
        chances |= layer
        layer = {
            (*past, state): chance * move
            for past, chance in layer.items()
            for state, move in enumerate(problem["transition"][past[-1]])
            if move > 0
        }
    return chances


def consumer_terms(consumer, chances):
    """A consumer's draw after each history, her expected utility and her limits."""
    draw, place = cp.Variable(len(chances), nonneg=True), {past: index for index, past in enumerate(chances)}
    if consumer["kind"] == "elastic":
        ends, totals = list(chances), np.eye(len(chances))
        value, most = np.array([consumer["value"][len(past) - 1] for past in ends]), consumer["max_power"]
    else:
        ends = [past for past in chances if len(past) == consumer["deadline"] + 1]
        totals = np.zeros((len(ends), len(chances)))
        for row, end in zip(totals, ends, strict=True):
            row[[place[end[: length + 1]] for length in range(len(end))]] = 1
        value, most = consumer["value"], consumer["energy"]
    if np.ndim(value) > (consumer["kind"] == "elastic"):  # by the weather
        value = np.array([(value[row] if np.ndim(value) == 2 else value)[past[-1]] for row, past in enumerate(ends)])
    enjoyed, weights = cp.Variable(len(ends)), np.array([chances[past] for past in ends])
    gain = (weights * value) @ enjoyed - consumer["curvature"] / 2 * weights @ cp.square(enjoyed)
    return draw, gain, [enjoyed <= totals @ draw, enjoyed <= most, draw <= consumer["max_power"]]


def tree_welfare(problem):
    chances = histories(problem)
    place, weights = {past: index for index, past in enumerate(chances)}, np.array(list(chances.values()))
    net = cp.Constant(np.array([problem["residual_load"][len(past) - 1][past[-1]] for past in chances]))
    gain = 0
    rules = []
    for consumer in problem["consumers"]:
        draw, own, limits = consumer_terms(consumer, chances)
        net, gain, rules = net + consumer["share"] * draw, gain + consumer["share"] * own, rules + limits
    rise = net - cp.hstack([net, problem["initial_net_demand"]])[[place.get(past[:-1], -1) for past in chances]]
    cost = problem["cost_quadratic"] * cp.square(cp.pos(net))
    cost += problem["ramp_up_cost"] * cp.square(cp.pos(rise)) + problem["ramp_down_cost"] * cp.square(cp.neg(rise))
    return _solved(gain - weights @ cost, rules)


def best_tree_payoff(problem, consumer, prices):
    """A price taker's best expected payoff, given what a unit drawn after each history is expected to cost."""
    chances = histories(problem)
    draw, gain, rules = consumer_terms(consumer, chances)
    return _solved(gain - (np.array(list(chances.values())) * prices) @ draw, rules)


def spot_cost(problem, prices, most, markup):
    """As `delivery_cost`, with a cap on purchases and dear emergency energy for the class that is due."""
    slots = len(prices)
    if "services" in problem:
        return delivery_cost(
            [(0, slots)] * len(problem["services"]), *problem["services"].T[::-1], problem["supply"], prices, most
        )
    given, free, bought, emergency = (
        cp.Variable((slots, slots), nonneg=True),
        *(cp.Variable(slots, nonneg=True) for _ in range(3)),
    )
    rules = [cp.upper_tri(given) == 0] if slots > 1 else []  # class k is row k, and is due by column k
    rules += [cp.sum(given, axis=1) + emergency == problem["demand"], cp.sum(given, axis=0) == free + bought]
    cost = prices @ bought + (prices.clip(min=0) + markup) @ emergency
    return cp.Problem(cp.Minimize(cost), [*rules, free <= problem["supply"], bought <= most]).solve(cp.HIGHS)


def site_cost(cars, solar, prices, limit, penalty, peak_charge):
    arrival, departure, energy, rate, _ = cars.T[:, :, None]
    given, imported = cp.Variable((len(cars), len(solar)), nonneg=True), cp.Variable(len(solar), nonneg=True)
    steps, load, unmet = np.arange(len(solar)), cp.sum(given, axis=0), energy[:, 0] - cp.sum(given, axis=1)
    rules = [given <= rate * ((arrival <= steps) & (steps < departure)), unmet >= 0]
    rules += [imported <= limit, imported <= load, load - imported <= solar]
    cost = prices @ imported + penalty * cp.sum(unmet) + peak_charge * cp.max(imported)
    return cp.Problem(cp.Minimize(cost), rules).solve(cp.HIGHS)
