"""The games whose agents draw private types."""

import literal
import numpy as np
import pytest
import supersuit
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO

import flexgym
from flexgym.core.game import by_agent, make_game
from flexgym.scoring.games.responses import begun

GAMES = ["DeadlineMarket-v1", "HouseholdMarket-v1", "NonPreemptiveMarket-v1"]
VARIANTS = [
    *((game, {}) for game in GAMES),
    ("DeadlineMarket-v1", {"price_takers": True, "utility": "concave", "lowest_value": 0.5}),
    ("HouseholdMarket-v1", {"constraints": True, "n_appliances": 2}),
    ("HouseholdMarket-v1", {"payment": "marginal", "n_agents": 30}),
    ("NonPreemptiveMarket-v1", {"price_takers": True, "flexibility": "claimed", "horizon": 5}),
]


@pytest.mark.parametrize("game", GAMES)
def test_pettingzoos_own_tests_pass(game):
    parallel_api_test(flexgym.make_parallel(game))
    parallel_seed_test(lambda: flexgym.make_parallel(game))


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_each_agent_draws_a_type_and_sees_no_other(name, options):
    game = make_game(name, options)
    markets = begun(game, 20, 5)
    seen = markets.observe()
    assert len(np.unique(seen, axis=0)) == len(seen)
    assert all(own in game.spaces()[0] for own in seen)
    np.testing.assert_equal(begun(game, 1, 8).observe(), seen.reshape(20, game.agents, -1)[3])
    for table in markets.state.types:
        table[:, 1] = table[::-1, 1]
    np.testing.assert_equal(markets.observe()[:: game.agents], seen[:: game.agents])


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_the_searchs_payoffs_are_the_envs_and_small_actions_matter(name, options):
    game = make_game(name, options)
    generator = np.random.default_rng(0)
    actions = generator.normal(0, 0.25, (20 * game.agents, game.action_size)).clip(-1, 1).astype(np.float32)
    reports = generator.normal(0, 0.25, (20, 3, game.action_size)).clip(-1, 1).astype(np.float32)
    searched = game.payoffs(begun(game, 20, 0).state, by_agent(game, actions), 1, reports.astype(float))
    for index in range(3):
        actions[1 :: game.agents] = reports[:, index]
        assert begun(game, 20, 0).play(actions)[1][:, 1] == pytest.approx(searched[:, index], abs=1e-7)
    assert np.mean(np.ptp(searched, axis=1) > 1e-6) > 0.25


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_no_profile_passes_the_reference(name, options):
    for policy in ("truthful", "naive", "random"):
        assert flexgym.evaluate(policy, name, 30, search=False, **options).regrets.min() > -1e-5


def truthful_step(name, **options):
    markets = begun(make_game(name, options), 1, 3)
    welfare, payoffs = markets.play(markets.task.strategy(markets.observe().astype(float)))
    return markets, welfare[0], payoffs[0]


def test_drawn_loads_have_the_welfare_of_the_papers_program():
    markets, welfare, _ = truthful_step("NonPreemptiveMarket-v1", n_agents=5)
    loads = [
        {"duration": int(steps), "power": power, "utility": true[0]}
        | {"early_disutility": true[1:9], "late_disutility": true[9:]}
        for steps, power, true in zip(*(part[0] for part in markets.state.types), strict=True)
    ]
    costs = {"cost_quadratic": 0.15 / 5, "cost_linear": 0.1}
    problem = {"loads": loads, "renewable": markets.task.supply[markets.batch.day[0]], **costs}
    assert welfare == pytest.approx(literal.relaxed_welfare(problem), abs=1e-5)


@pytest.mark.parametrize("agents", [1, 3, 25])
def test_drawn_households_have_the_solvers_payoffs(agents):
    markets, welfare, payoffs = truthful_step("HouseholdMarket-v1", n_agents=agents, load=0)
    users = [
        [{"energy": energy, "start": int(start), "end": int(end), "max_power": 4, "value": values[start : end + 1]}]
        for energy, start, end, _, values in zip(*(part[0, :, 0] for part in markets.state.types), strict=True)
    ]
    costs = {name: getattr(markets.task, name) for name in ("cost_quadratic", "cost_linear")}
    answer = flexgym.solve({"market": "household", "users": users, "curvature": 0.5, **costs})
    assert [welfare, *payoffs] == pytest.approx([answer["welfare"], *answer["payoffs"]], abs=1e-4)


def under_supersuit(env):
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 2, base_class="stable_baselines3")
    return PPO("MlpPolicy", envs, n_steps=4, batch_size=4, n_epochs=1).learn(1)


@pytest.mark.parametrize("game", [*GAMES, "AncillaryMarket"])
def test_a_live_model_from_supersuit_is_scored(game):
    model = under_supersuit(flexgym.make_parallel(game))
    direct = flexgym.evaluate(lambda seen: model.predict(seen, deterministic=True)[0], game, 8, search=False)
    assert flexgym.evaluate(model, game, 8, search=False).mean_return == pytest.approx(direct.mean_return, rel=1e-5)


def test_supersuits_other_wrappers_get_advice_that_works():
    env = supersuit.observation_lambda_v0(flexgym.make_parallel(GAMES[1]), lambda seen, space: seen / 2)
    with pytest.raises(flexgym.InputError, match="Pass a function that changes a batch of observations"):
        flexgym.evaluate(under_supersuit(env), GAMES[1], 8)
