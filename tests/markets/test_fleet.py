"""The `fleet` problem against two literal programs: on the tree of all chargers, and on one charger's chances."""

import itertools
from collections import defaultdict

import numpy as np
import problems
import pytest
from helpers import cases
from scipy.optimize import linprog
from scipy.sparse import dok_array
from trees import at

import flexgym
from flexgym.markets.fleet.policy import ranking_at
from flexgym.markets.fleet.problem import Problem
from flexgym.markets.fleet.simulation import play


class Program:
    """A linear program whose variables are 0 or more. A sum is a dict from variables to their factors."""

    def __init__(self):
        self.costs, self.tops, self.constant, self.rules = [], [], 0.0, {"ub": [], "eq": []}

    def variable(self, cost, top=None):
        self.costs.append(cost)
        self.tops.append(top)
        return len(self.costs) - 1

    def least(self):
        arguments = {}
        for kind, rules in self.rules.items():
            matrix = dok_array((len(rules) + 1, len(self.costs)))
            for row, (terms, _) in enumerate(rules):
                for column, factor in terms.items():
                    matrix[row, column] = factor
            arguments |= {f"A_{kind}": matrix, f"b_{kind}": [*(side for _, side in rules), 0]}
        found = linprog(self.costs, bounds=[(0, top) for top in self.tops], **arguments)
        assert found.success
        return found.fun + self.constant

    def within(self, terms, low, high):
        self.rules["ub"] += [(terms, high), ({column: -factor for column, factor in terms.items()}, -low)]


def next_states(problem, step, state):
    return enumerate(problem["transition"][step][state]) if "transition" in problem else [(0, 1.0)]


def on_the_tree(problem):
    """Every history of prices, arrivals and departures has its own amounts, which need not be whole."""
    program, steps, unit = Program(), len(problem["arrival"]), problem["unit"]

    def visit(past, chance, chargers):
        """A charger is None, or a car's first need, its last step, and the sum of what it has taken."""
        step, arrival = len(past) - 1, problem["arrival"][len(past) - 1]
        comers = [((car["need"], min(step + car["stay"], steps) - 1, {}), car["share"]) for car in problem["cars"]]
        if_empty = [(None, 1 - arrival), *((car, arrival * share) for car, share in comers)]
        for seated in itertools.product(*([(car, 1)] if car else if_empty for car in chargers)):
            here, net, fates = chance * np.prod([own for _, own in seated]), {}, []
            for car, _ in seated:
                if car is None:
                    fates.append([(None, 1)])
                    continue
                need, last, taken = car
                price = at(problem, "prices", past)
                move = {program.variable(here * price, 1): 1}
                if "max_need" in problem:
                    move[program.variable(here * (problem["wear"] - price), 1)] = -1
                taken, net = taken | move, net | move
                program.within(taken, need - problem.get("max_need", need), need)
                leaves = 1 if step == last else problem["early"]
                program.constant += here * leaves * problem["unmet_penalty"] * need
                for column, factor in taken.items():
                    program.costs[column] -= here * leaves * problem["unmet_penalty"] * factor
                fates.append([fate for fate in [(None, leaves), ((need, last, taken), 1 - leaves)] if fate[1]])
            if "site_limit" in problem:
                program.within(net, -problem["site_limit"] / unit, problem["site_limit"] / unit)
            if step < steps - 1:
                for fate, (state, move) in itertools.product(
                    itertools.product(*fates), next_states(problem, step, past[-1])
                ):
                    if move:
                        visit((*past, state), here * move * np.prod([own for _, own in fate]), [car for car, _ in fate])

    visit((problem.get("initial_state", 0),), 1.0, [None] * problem["n_chargers"])
    return unit * program.least()


def on_one_charger(problem):
    """A variable for the chance of each step, state, charger's content and move. The limit holds on average."""
    program, steps, count = Program(), len(problem["arrival"]), problem["n_chargers"]
    limit = problem["site_limit"] / problem["unit"] / count
    first = program.variable(0)
    program.rules["eq"].append(({first: 1}, 1))
    inflows = {(problem.get("initial_state", 0), None): {first: 1}}
    for step, arrival in enumerate(problem["arrival"]):
        seated = defaultdict(lambda: defaultdict(float))
        for (state, car), terms in inflows.items():
            comers = [((one["need"], min(step + one["stay"], steps) - 1), one["share"]) for one in problem["cars"]]
            outcomes = [(car, 1)] if car else [(None, 1 - arrival), *((one, arrival * own) for one, own in comers)]
            for (outcome, chance), (column, factor) in itertools.product(outcomes, terms.items()):
                seated[state, outcome][column] += chance * factor
        inflows, imports = defaultdict(lambda: defaultdict(float)), defaultdict(dict)
        for (state, car), terms in seated.items():
            need, last = car or (0, step)
            leaves = 1 if step == last else problem["early"]
            for move in [0] + [1] * (need > 0) + [-1] * (car is not None and need < problem.get("max_need", 0)):
                cost = move * problem["prices"][step][state] + (move < 0) * problem.get("wear", 0)
                column = program.variable(cost + leaves * problem["unmet_penalty"] * (need - move))
                terms[column], imports[state][column] = -1, move
                for following, chance in next_states(problem, step, state) if step < steps - 1 else ():
                    inflows[following, None][column] += chance * leaves
                    if leaves < 1:
                        inflows[following, (need - move, last)][column] += chance * (1 - leaves)
            program.rules["eq"].append((terms, 0))
        for moves, sign in itertools.product(imports.values(), (1, -1)):
            program.rules["ub"].append(({column: sign * move - limit for column, move in moves.items()}, 0))
    return count * problem["unit"] * program.least()


@pytest.mark.parametrize("seed", range(8))
def test_without_a_limit_the_cost_is_the_optimum_of_the_whole_tree(seed):
    problem = problems.fleet(seed, 2, 3, limited=False) if seed < 3 else problems.fleet(seed, 1, 4, limited=False)
    answer = flexgym.solve(problem)
    assert answer["expected_cost"] == answer["lower_bound"] == pytest.approx(on_the_tree(problem), rel=1e-6)
    assert answer["optimal"]


@pytest.mark.parametrize("seed", range(4))
def test_with_a_limit_the_optimum_of_the_tree_lies_in_the_bracket(seed):
    problem = problems.fleet(seed, 2, 3, limited=True)
    answer, best = flexgym.solve(problem), on_the_tree(problem)
    assert (
        answer["lower_bound"] <= best * (1 + 1e-6) <= (answer["expected_cost"] + 4 * answer["standard_error"]) * 1.001
    )
    assert not answer["optimal"]


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_within_its_stated_gap_of_the_relaxation(seed):
    problem = problems.fleet(seed, 7, 6, limited=True)
    if seed > 8:
        problem |= {"max_need": 2, "wear": 0.01}  # under some cars' needs
    answer, best = flexgym.solve(problem), on_one_charger(problem)
    slack = 1e-6 * abs(best)
    assert answer["lower_bound"] - slack <= best <= answer["lower_bound"] + answer["bound_gap"] + slack
    assert answer["bound_gap"] <= 1e-3 * abs(best)


@pytest.mark.parametrize("seed", range(4))
def test_without_a_limit_the_index_policy_earns_the_optimum(seed):
    problem = problems.fleet(seed, 20, 8, limited=False)
    fleet = Problem(**{name: value for name, value in problem.items() if name != "market"}).fleet()
    costs = play(fleet, ranking_at(fleet, 0 * fleet.prices), 4000)
    assert abs(costs.mean() - flexgym.solve(problem)["expected_cost"]) < 4 * costs.std() / np.sqrt(len(costs))


def test_no_case_has_a_bound_above_the_relaxation_or_a_policy_under_the_optimum():
    for case in cases("fleet"):
        answer, relaxation = flexgym.solve(case["problem"]), case["expected"]["lower_bound"]
        assert answer["lower_bound"] <= relaxation + 1e-5
        assert answer["expected_cost"] + 4 * answer["standard_error"] >= case.get("tree_optimum", relaxation) - 1e-5


def test_a_search_that_stops_short_still_brackets_the_relaxation():
    case = cases("fleet")[5]
    answer = flexgym.solve(case["problem"] | {"time_limit": 0})
    assert answer["lower_bound"] < case["expected"]["lower_bound"] < answer["lower_bound"] + answer["bound_gap"]


def test_one_car_at_known_prices_waits_for_the_cheap_steps():
    problem = {"market": "fleet", "n_chargers": 1, "unit": 10, "arrival": [1, 0, 0], "prices": [0.3, 0.1, 0.2]}
    problem |= {"cars": [{"need": 2, "stay": 9, "share": 1}], "unmet_penalty": 1}
    answer = flexgym.solve(problem)
    assert (answer["expected_cost"], answer["expected_cars"]) == pytest.approx((3, 1))
    assert answer["policy"]["worth"][0][0][2][2] == pytest.approx(0.2)
    assert flexgym.solve(problem | {"site_limit": 0})["lower_bound"] == pytest.approx(20, rel=1e-3)
    assert flexgym.solve(problem | {"site_limit": 5})["expected_cost"] == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"arrival": [0.5, 1.2, 0]}, r"arrival\[1\] is 1.2"),
        ({"arrival": [0.5]}, "arrival has 1 entries"),
        ({"cars": [{"need": 1, "stay": 1, "share": 0.9}]}, "shares add up to 0.9"),
        ({"cars": [{"need": 1.5, "stay": 1, "share": 1}]}, r"cars\[0\].need"),
        ({"early": 2}, "early"),
        ({"n_chargers": 10**6}, "n_chargers"),
        (
            {"max_need": 1000, "arrival": [1] * 288, "prices": [1] * 288, "transition": None, "site_limit": 1},
            "limit of",
        ),
    ],
)
def test_a_bad_problem_is_refused_by_its_field(change, cause):
    with pytest.raises(flexgym.InputError, match=cause):
        flexgym.solve(cases("fleet")[0]["problem"] | change)
