import tomllib

import literal
import numpy as np
import pytest
from helpers import ROOT
from scipy.optimize import minimize

import flexgym
from flexgym.learners import deviator
from flexgym.markets.deadline.supplier import marginal_prices
from flexgym.scoring.games import responses, search
from flexgym.scoring.games.profiles import GameTrial
from flexgym.scoring.games.responses import tree_draws


def replayed_gain(audit):
    env = flexgym.make_parallel(audit["game"], **audit["options"])
    truth, gains = flexgym.baseline("truthful", env), []
    for seed in range(audit["first_seed"], audit["first_seed"] + audit["episodes"]):
        payoffs = []
        for lie in ({audit["agent"]: audit["lie"]["action"]}, {}):
            actions = {agent: truth.predict(seen)[0] for agent, seen in env.reset(seed=seed)[0].items()}
            payoffs.append(env.step(actions | lie)[1][audit["agent"]])
        gains.append(payoffs[0] - payoffs[1])
    return np.mean(gains)


@pytest.mark.parametrize(
    ("name", "method"), [("deadline", "exact"), ("household-vcg", "numerical"), ("household-constraints", "numerical")]
)
def test_the_papers_mechanisms_are_not_exploitable(cli, name, method):
    audit = cli.json("audit", name, "--episodes", 100)
    assert (audit["exploitable"], audit["gain"], audit["lie"], audit["method"]) == (False, 0, None, method)
    assert "no proof" in audit["verdict"]


@pytest.mark.parametrize(
    "name",
    [
        "deadline-low-value",
        "deadline-concave",
        "deadline-steep-menu",
        "household-marginal",
        "DeadlineMarket",
        pytest.param("nonpreemptive", marks=pytest.mark.slow),
    ],
)
def test_the_others_are_and_the_lie_replays(cli, name, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "ROUNDS", 5)
    monkeypatch.setitem(responses.SEARCH_EPISODES, "numerical", 12)
    audit = cli.json("audit", name, "--episodes", 100, "--seed", 3)
    assert audit["exploitable"]
    assert 0 < audit["gain_interval"][0] <= audit["gain"] <= audit["gain_interval"][1]
    assert replayed_gain(audit) == pytest.approx(audit["gain"], abs=1e-9)
    assert "Payoff against report" in (tmp_path / audit["report"]).read_text()


def test_the_numerical_search_finds_what_the_exact_one_does():
    exact, searched = flexgym.audit("deadline-concave"), flexgym.audit("deadline-concave", max_order=1.000001)
    assert (exact.method, searched.method) == ("exact", "numerical")
    assert searched.gain == pytest.approx(exact.gain, rel=0.01)
    assert not flexgym.audit("deadline", max_order=2).exploitable
    exact, searched = (flexgym.audit("AncillaryMarket", horizon=3, ramp_down_cost=cost) for cost in (0.4, 0.4000001))
    assert (exact.method, searched.method) == ("exact", "numerical")
    assert searched.gain == pytest.approx(exact.gain, rel=0.01)


def test_luck_in_the_search_is_not_reported_as_a_gain(brief_search):
    """The rule gives a rebate that is pure noise, which a search on a few episodes can fit."""

    def noisy(demand, supply, firm_price):
        return np.full(6, firm_price) + 0.2 * np.sin(1e6 * (demand + supply.sum()))

    audits = [flexgym.audit("DeadlineMarket", seed=seed, pricing=noisy, n_agents=1) for seed in range(3)]
    assert any(audit.lie for audit in audits)
    assert not any(audit.exploitable for audit in audits)


def test_users_rules_equal_the_built_in_ones():
    def ramp(net, last_net):
        return 0.16 * net.clip(min=0) + 0.8 * (net - last_net), -0.8 * (net - last_net)

    for game, own, built_in in (
        ("DeadlineMarket", {"pricing": marginal_prices}, {}),
        ("HouseholdMarket", {"payment": lambda schedule, declared, prices: schedule @ prices}, {"payment": "marginal"}),
        ("AncillaryMarket", {"pricing": ramp, "horizon": 2}, {"horizon": 2}),
    ):
        assert flexgym.audit(game, 50, n_agents=2, **own).gain == pytest.approx(
            flexgym.audit(game, 50, n_agents=2, **built_in).gain, rel=0.02
        )


@pytest.mark.parametrize("pricing", ["ramp", "marginal"])
def test_the_ancillary_deviation_is_the_best_and_earns_its_gain_in_the_env(pricing):
    options = {"horizon": 3, "n_agents": 4, "pricing": pricing}
    audit, env = flexgym.audit("AncillaryMarket", **options), flexgym.make_parallel("AncillaryMarket-v0", **options)
    game, truth, agent = env.task, flexgym.baseline("equilibrium", env), int(audit.agent[-1])
    gain = 0.0
    for nodes in game.tree.histories(2):
        for sign in (1, -1):
            seen = env.reset()[0]
            env._batch.state.day.weather[0] = game.tree.weather[nodes]
            for node in nodes:
                actions = {name: truth.predict(own)[0] for name, own in seen.items()}
                seen, rewards, *_ = env.step(actions | ({audit.agent: [audit.lie["action"][node]]} if sign > 0 else {}))
                gain += sign * game.tree.chance[nodes[-1]] * rewards[audit.agent]
    assert gain == pytest.approx(audit.gain, abs=1e-6)
    draws = tree_draws(game, GameTrial("AncillaryMarket", options, 1).actor("equilibrium"))
    best = -minimize(
        lambda own: -game.tree_payoff(draws, agent, own), draws[agent], bounds=[(0, 2)] * 7, method="SLSQP"
    ).fun
    assert best <= audit.truthful_payoff + audit.gain + 1e-6


def test_exploitability_falls_as_the_population_grows():
    for game in ("DeadlineMarket", "AncillaryMarket"):
        few, many = (flexgym.audit(game, 200, n_agents=count).gain for count in (6, 600))
        assert many < few / 50


@pytest.mark.parametrize("takers", [False, True])
def test_the_welfare_bound_is_the_optimum_under_the_theorem_and_above_all_else(takers):
    trial = GameTrial("DeadlineMarket", {"price_takers": takers}, 20)
    assert next(trial._batches()).best_returns() == pytest.approx(trial.reference)
    kinds = [
        {"deadline": 1, "value": 0.1},
        {"deadline": 4, "utility": "concave"},
        {"deadline": 2, "utility": "all_or_nothing"},
    ]
    trial = GameTrial("DeadlineMarket", {"price_takers": takers, "consumers": kinds}, 50)
    assert trial.task.reference == "bound"
    for policy in ("truthful", "earliest", "random", lambda seen: 0.7 * seen[:, -6:]):
        assert (trial.play(policy).returns <= trial.reference + 1e-9).all()


BY_WEATHER = [
    {"kind": "elastic", "max_power": 2.0, "value": [[0.2, 0.6], [0.5, 0.3], [0.7, 0.4]], "curvature": 0.2},
    {"kind": "deferrable", "max_power": 2.0, "energy": 3.0, "deadline": 1, "value": [0.9, 0.3], "curvature": 0.02},
]


@pytest.mark.parametrize("consumers", [None, BY_WEATHER])
def test_the_ancillary_optimum_is_the_planners(consumers):
    trial = GameTrial("AncillaryMarket", {"horizon": 3, "n_agents": 3, "consumers": consumers}, 4000)
    market, draws = trial.task.whole, tree_draws(trial.task, trial.actor("optimum"))
    problem = {
        **{
            name: getattr(market, name)
            for name in ("transition", "initial_state", "residual_load", "initial_net_demand")
        },
        **dict(zip(("cost_quadratic", "ramp_up_cost", "ramp_down_cost"), market.costs, strict=True)),
        "consumers": [one.model_dump() for one in market.consumers],
    }
    assert market.welfare(trial.task.tree, draws[:2]) == pytest.approx(literal.tree_welfare(problem), abs=1e-6)
    assert trial.reference.mean() / 3 == pytest.approx(literal.tree_welfare(problem), abs=trial.reference.std() / 50)


@pytest.mark.slow
def test_a_trained_agent_finds_a_lie(monkeypatch):
    monkeypatch.setattr(deviator, "STEPS", 60_000)
    audit = flexgym.audit("deadline-low-value", 200, train=True)
    assert (audit.method, audit.exploitable) == ("trained", True)
    assert replayed_gain(audit.to_dict()) == pytest.approx(audit.gain, abs=1e-9)


def test_bad_audits_are_refused(cli, tmp_path):
    assert "household-vcg" in cli.refused("audit", "nothing")
    (tmp_path / "own.toml").write_text('game = "DeadlineSupply"')
    assert "a task for one agent" in cli.refused("audit", "own.toml")
    assert "consumers[0].deadline" in cli.refused("audit", "deadline", "--set", "consumers=[{deadline=9}]")
    assert "cannot import 'nowhere'" in cli.refused("audit", "deadline", "--set", "pricing=nowhere:rule")


def test_an_audit_searches_up_to_the_largest_quantity_unless_told_otherwise():
    kinds = [{"deadline": 0, "value": 0.3, "utility": "all_or_nothing"}, {"deadline": 1, "value": 0.3, "quantity": 100}]
    options = {"price_takers": True, "pricing": "steep", "horizon": 2, "supply": "wind", "consumers": kinds}
    whole, own = flexgym.audit("DeadlineMarket", **options), flexgym.audit("DeadlineMarket", max_order=1, **options)
    assert (whole.gain, whole.truthful_payoff) == pytest.approx((1.34, 1), abs=0.01)
    assert whole.lie["report"] == pytest.approx([0, 100], abs=0.1)
    assert replayed_gain(whole.to_dict()) == pytest.approx(whole.gain, abs=1e-9)
    assert "up to 100 kWh" in whole.verdict
    assert not own.exploitable
    assert "1 times her quantity" in own.verdict


@pytest.mark.parametrize("name", ["deadline-low-value", "deadline-concave"])
def test_remark_3_is_about_a_later_deadline(name):
    audit = flexgym.audit(name, 300)
    true, rival = np.argmax(audit.lie["truth"]), audit.lie["rival"]
    assert sum(audit.lie["report"][true + 1 :]) > 1
    assert sum(rival["report"]) == rival["report"][true]
    assert rival["lead_interval"][0] > 0
    honest = replayed_gain(audit.to_dict() | {"lie": rival})
    assert audit.gain - honest == pytest.approx(rival["lead"], abs=1e-9)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("household-constraints", {"shortfall_cost": 0, "demand_scale": 3}),
        ("household-constraints", {"payment": "marginal"}),
        ("nonpreemptive", {"price_takers": True, "flexibility": "claimed"}),
    ],
)
def test_where_a_condition_fails_a_lie_pays_and_replays(name, options):
    audit = flexgym.audit(name, 50, **options)
    assert audit.exploitable
    assert replayed_gain(audit.to_dict()) == pytest.approx(audit.gain, abs=1e-7)
    assert "no theorem makes the truth an equilibrium" in " ".join(
        flexgym.evaluate("truthful", audit.game, 2, **audit.options).notes
    )


def test_a_metered_price_taker_gains_nothing_by_overstating():
    assert flexgym.audit("nonpreemptive", 50, price_takers=True).lie is None


def test_the_loads_game_is_the_solvers_market():
    env = flexgym.make_parallel("NonPreemptiveMarket-v0")
    game, seen = env.task, env.reset(seed=2)[0]
    _, payoffs, *_, infos = env.step(
        {agent: flexgym.baseline("truthful", env).predict(own)[0] for agent, own in seen.items()}
    )
    names = ("duration", "power", "utility", "early_disutility", "late_disutility")
    loads = zip(game.duration.tolist(), game.power, game.true[:, 0], game.early, game.late, strict=True)
    problem = {"market": "nonpreemptive", "loads": [dict(zip(names, one, strict=True)) for one in loads]}
    problem |= {"renewable": game.supply[env._batch.day[0]], "cost_quadratic": 0.05, "cost_linear": 0.1}
    assert infos["agent_0"]["welfare"] == pytest.approx(literal.relaxed_welfare(problem), abs=1e-5)
    assert list(payoffs.values()) == pytest.approx(flexgym.solve(problem)["payoffs"], abs=1e-5)
    fixed, again = (flexgym.solve(problem | {"replicas": 3, "redispatch": one})["flex_sched"] for one in (False, True))
    assert fixed["generation"] == flexgym.solve(problem)["generation"]
    assert again["shortfall"] == pytest.approx(0, abs=1e-12) != fixed["shortfall"]


def test_households_with_several_appliances_are_the_solvers_market():
    options = tomllib.loads((ROOT / "configs" / "audits" / "household-constraints.toml").read_text())["options"]
    options["households"].append(options["households"][0][0])
    env = flexgym.make_parallel("HouseholdMarket-v0", load=0, **options)
    seen, game = env.reset(seed=0)[0], env.task
    _, payoffs, *_, infos = env.step(
        {agent: flexgym.baseline("truthful", env).predict(own)[0] for agent, own in seen.items()}
    )
    users, costs = (
        [*options["households"][:2], options["households"][2:]],
        {name: getattr(game, name) for name in ("cost_quadratic", "cost_linear")},
    )
    answer = flexgym.solve({"market": "household", "users": users, "curvature": 0.5, **costs})
    assert [infos["agent_0"]["welfare"], *payoffs.values()] == pytest.approx(
        [answer["welfare"], *answer["payoffs"]], abs=1e-4
    )


def test_a_cheap_shortfall_turns_the_reference_into_a_bound():
    trial = GameTrial(
        "HouseholdMarket", {"constraints": True, "n_appliances": 2, "shortfall_cost": 0, "demand_scale": 3}, 30
    )

    def modest(seen):
        actions = trial.task.strategy(seen)
        trial.task.action_layout.split(actions).appliance.declared.energy[:] = -0.3
        return actions

    assert trial.task.reference == "bound"
    assert trial.play("truthful").returns.mean() < trial.play(modest).returns.mean()
    assert (trial.play(modest).returns <= trial.reference).all()
