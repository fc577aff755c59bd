"""NashConv against brute force and the theorems, and the equilibria of the finite games."""

import numpy as np
import pytest
from scipy.optimize import minimize

import flexgym
from flexgym.core.game import make_game
from flexgym.scoring.games.profiles import GameTrial
from flexgym.scoring.games.responses import SEARCH_SEED, begun, tree_draws

TINY = {"horizon": 2, "n_agents": 2, "payment": "marginal"}  # only the difference of her two values counts
GRID = np.linspace(-1, 1, 81)[:, None] * [1, -1]


def timid(seen):
    return 0.3 * seen[:, [3, 5]]


def best_on_grid(game, agent, seed, own_type=None):
    """Her gain from the best report of the grid, by stepping the markets themselves."""

    def payoff(report):
        markets = begun(game, 200, seed)
        for table, own in zip(markets.state.types, own_type or (), strict=False):
            table[:, agent] = own
        actions = timid(markets.observe())
        if report is not None:
            actions[agent::2] = report
        return markets.play(actions)[1][:, agent].mean()

    return max(map(payoff, GRID)) - payoff(None)


def test_gains_of_fixed_types_are_those_of_brute_force():
    game = make_game("HouseholdMarket", TINY | {"split": "test"})
    result = flexgym.evaluate(timid, "HouseholdMarket", 200, **TINY)
    assert result.gains == pytest.approx([best_on_grid(game, agent, 0) for agent in range(2)], rel=0.02)
    assert (result.nash_conv, result.exploitability) == pytest.approx((sum(result.gains), max(result.gains)))
    assert result.nash_conv_interval[0] <= result.nash_conv <= result.nash_conv_interval[1]


@pytest.mark.parametrize("separate", [False, True])
def test_gains_over_drawn_types_are_those_of_brute_force(separate):
    game = make_game("HouseholdMarket-v1", TINY | {"split": "test"})
    policy = [timid, lambda seen: timid(seen)] if separate else timid
    result = flexgym.evaluate(policy, "HouseholdMarket-v1", 128, **TINY)
    count = 4 if separate else 8
    types = begun(game, count, 3 * SEARCH_SEED).state.types
    expected = [
        np.mean([best_on_grid(game, agent, 7, [part[draw, agent] for part in types]) for draw in range(count)])
        for agent in (0, int(separate))
    ]
    assert result.gains == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("game", "theorem", "rival", "method"),
    [
        ("DeadlineMarket-v1", {"price_takers": True}, {"pricing": "steep"}, "exact"),
        ("HouseholdMarket-v1", {}, {"payment": "marginal"}, "numerical"),
        ("NonPreemptiveMarket-v1", {"price_takers": True}, {"flexibility": "claimed"}, "numerical"),
    ],
)
def test_the_truth_is_an_equilibrium_under_the_theorem_and_not_under_the_rival(game, theorem, rival, method):
    sound = flexgym.evaluate("truthful", game, 400, **theorem)
    flawed = flexgym.evaluate("truthful", game, 400, **theorem, **rival)
    assert (sound.nash_conv, sound.nash_conv_interval, sound.deviation["method"]) == (0, (0, 0), method)
    assert flawed.nash_conv_interval[0] > 0
    assert sound.misreport == pytest.approx(0, abs=1e-6)


def test_the_search_finds_that_one_of_ten_gains_by_ordering_a_part_early():
    """A rule that is played through the markets themselves gains, and the search must find at least as much."""
    game = make_game("DeadlineMarket-v1", {"n_agents": 10, "split": "test"})

    def payoffs(early):
        markets = begun(game, 20_000, 0)
        actions = game.strategy(markets.observe())
        moved = early * actions[::10, 5]
        actions[::10, 4] += moved
        actions[::10, 5] -= moved
        return markets.play(actions)[1][:, 0]

    gain = (payoffs(0.35) - payoffs(0)).mean()
    result = flexgym.evaluate("truthful", "DeadlineMarket-v1", n_agents=10)
    assert result.nash_conv_interval[1] > 10 * gain > 0.004
    assert result.nash_conv_interval[0] > 0.002
    assert any("lower bounds" in note for note in result.notes)


def test_luck_in_the_search_over_types_is_no_gain():
    def noisy(demand, supply, firm_price):
        return np.full(6, firm_price) + 0.2 * np.sin(1e6 * (demand + supply.sum()))

    result = flexgym.evaluate("truthful", "DeadlineMarket-v1", 16, n_agents=1, pricing=noisy)
    assert result.nash_conv_interval[0] <= 0


def test_the_search_can_be_skipped_and_the_accounts_add_up(cli):
    for game in ("AncillaryMarket", "DeadlineMarket-v1"):
        result = flexgym.evaluate("random", game, 40, search=False)
        assert (result.gains, result.nash_conv, result.deviation) == (None, None, None)
        assert sum(result.payments) == pytest.approx(result.supplier_revenue)
        assert sum(result.payoffs) == pytest.approx(result.utility - result.supplier_revenue)
        assert cli.json("evaluate", game, "--policy", "random", "--episodes", 40, "--no-search") == result.to_dict()


@pytest.mark.parametrize(
    "options", [{}, {"pricing": "marginal", "n_agents": 3}, {"n_agents": 40}, {"renewable_share": 2.0}]
)
def test_nobody_gains_against_the_ancillary_nash(options):
    trial = GameTrial("AncillaryMarket", {"horizon": 3} | options, 200)
    nash, takers = trial.score("nash"), trial.score("equilibrium")
    assert nash.nash_conv < 1e-3 * takers.nash_conv
    draws = tree_draws(trial.task, trial.actor("nash"))
    for agent in (0, 1):
        found = minimize(
            lambda own, agent=agent: -trial.task.tree_payoff(draws, agent, own),
            draws[agent],
            bounds=[(0, 2)] * 7,
            method="SLSQP",
        )
        assert -found.fun <= trial.task.tree_payoff(draws, agent, draws[agent]) + 1e-5


@pytest.mark.parametrize("options", [{"n_agents": 2}, {"n_agents": 3, "population_seed": 1, "horizon": 6}])
def test_nobody_gains_against_the_households_nash(options):
    trial = GameTrial("HouseholdMarket", {"payment": "marginal"} | options, 300)
    nash, truth = trial.score("nash"), trial.score("truthful")
    assert nash.nash_conv < 0.01 * truth.nash_conv
    assert nash.regret_interval[0] > 0


def test_nash_is_the_truth_under_vcg_and_is_refused_where_it_is_unknown(brief_search):
    assert flexgym.evaluate("nash", "HouseholdMarket", 20).regret == 0
    unknown = {"payment": "marginal", "n_appliances": 2, "n_agents": 2}
    with pytest.raises(flexgym.InputError, match="no nash with these options"):
        flexgym.evaluate("nash", "HouseholdMarket", 20, **unknown)
    assert "nash" not in flexgym.compare(["truthful"], "HouseholdMarket", 4, **unknown).baselines
    with pytest.raises(flexgym.InputError, match="needs a -v0 game"):
        flexgym.audit("HouseholdMarket-v1")
