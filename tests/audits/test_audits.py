import literal
import numpy as np
import pytest
from scipy.optimize import minimize

import flexgym
from flexgym.audits.deviation import _draws
from flexgym.audits.profiles import GameTrial
from flexgym.markets.deadline.supplier import marginal_prices
from flexgym.training import deviator


def replayed_gain(audit):
    env = flexgym.make_parallel(audit["game"], **audit["options"])
    truth, gains = flexgym.baseline("equilibrium", env), []
    for seed in range(audit["first_seed"], audit["first_seed"] + audit["episodes"]):
        payoffs = []
        for lie in ({audit["agent"]: audit["lie"]["action"]}, {}):
            actions = {agent: truth.predict(seen)[0] for agent, seen in env.reset(seed=seed)[0].items()}
            payoffs.append(env.step(actions | lie)[1][audit["agent"]])
        gains.append(payoffs[0] - payoffs[1])
    return np.mean(gains)


@pytest.mark.parametrize(("name", "method"), [("deadline", "exact"), ("household-vcg", "numerical")])
def test_the_papers_mechanisms_are_not_exploitable(cli, name, method):
    audit = cli.json("audit", name, "--episodes", 100)
    assert (audit["exploitable"], audit["gain"], audit["lie"], audit["method"]) == (False, 0, None, method)
    assert "no proof" in audit["verdict"]


@pytest.mark.parametrize(
    "name", ["deadline-low-value", "deadline-concave", "deadline-steep-menu", "household-marginal", "DeadlineMarket"]
)
def test_the_others_are_and_the_lie_replays(cli, name, tmp_path):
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


def test_luck_in_the_search_is_not_reported_as_a_gain():
    """The rule gives a rebate that is pure noise, which a search on 32 episodes can fit."""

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
            env._markets.state.day.weather[0] = game.tree.weather[nodes]
            for node in nodes:
                actions = {name: truth.predict(own)[0] for name, own in seen.items()}
                seen, rewards, *_ = env.step(actions | ({audit.agent: [audit.lie["action"][node]]} if sign > 0 else {}))
                gain += sign * game.tree.chance[nodes[-1]] * rewards[audit.agent]
    assert gain == pytest.approx(audit.gain, abs=1e-6)
    draws = _draws(game, GameTrial("AncillaryMarket", options, 1).actor("equilibrium"))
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
    trial = GameTrial("DeadlineMarket", {"price_takers": takers, "consumers": kinds}, 200)
    assert trial.task.reference == "bound"
    for policy in ("equilibrium", "earliest", "random", lambda seen: 0.7 * seen[:, -6:]):
        assert (trial.play(policy).returns <= trial.reference + 1e-9).all()


def test_the_ancillary_optimum_is_the_planners():
    trial = GameTrial("AncillaryMarket", {"horizon": 3, "n_agents": 3}, 1)
    market, draws = trial.task.whole, _draws(trial.task, trial.actor("optimum"))
    problem = {
        **{
            name: getattr(market, name)
            for name in ("transition", "initial_state", "residual_load", "initial_net_demand")
        },
        **dict(zip(("cost_quadratic", "ramp_up_cost", "ramp_down_cost"), market.costs, strict=True)),
        "consumers": [one.model_dump() for one in market.consumers],
    }
    assert market.welfare(trial.task.tree, draws[:2]) == pytest.approx(literal.tree_welfare(problem), abs=1e-6)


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
