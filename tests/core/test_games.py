"""What must hold for every game."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import PPO

import flexgym

KINDS = {
    "DeadlineMarket-v0": (
        "consumers",
        [{"deadline": 0}, {"deadline": 3, "utility": "concave"}, {"deadline": 3, "quantity": 4.0}],
    ),
    "AncillaryMarket-v0": (
        "consumers",
        [
            {"kind": "elastic", "max_power": 2.0, "value": [0.5] * 6, "curvature": 0.2},
            {"kind": "elastic", "max_power": 1.0, "value": [0.3, 0.6] * 3, "curvature": 0.1},
            {"kind": "deferrable", "max_power": 3.0, "energy": 5.0, "deadline": 3, "value": 0.6, "curvature": 0.02},
        ],
    ),
    "HouseholdMarket-v0": (
        "households",
        [
            {"energy": 4.0 + start, "start": start, "end": start + 3, "value": [2 + start, 9, 4, 5]}
            for start in (0, 1, 2)
        ],
    ),
    "NonPreemptiveMarket-v0": (
        "loads",
        [
            {
                "duration": size,
                "power": 2.0,
                "utility": 3.0,
                "early_disutility": [0.1 * size, 0.02] + [0.01] * 6,
                "late_disutility": [0.01 * size**2] * 8,
            }
            for size in (1, 2, 3)
        ],
    ),
}
OTHER_RULE = {"H": {"payment": "marginal"}, "N": {"flexibility": "claimed"}} | {
    game: {"pricing": "marginal"} for game in "DA"
}
pytestmark = [pytest.mark.parametrize("name", list(KINDS)), pytest.mark.usefixtures("brief_search")]


def usual(name):
    return "equilibrium" if "Ancillary" in name else "truthful"


def play(env, actions, seed=0):
    """`actions` has a row for each step and agent. Returns each step's rewards and infos."""
    env.reset(seed=seed)
    steps = [env.step(dict(zip(env.possible_agents, step, strict=True))) for step in actions]
    return np.array([list(step[1].values()) for step in steps]), [list(step[4].values()) for step in steps]


def any_actions(env, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (env.task.steps, env.task.agents, env.task.action_size))


def test_pettingzoos_own_tests_pass(name):
    parallel_api_test(flexgym.make_parallel(name))
    parallel_seed_test(lambda: flexgym.make_parallel(name))


def test_permuting_the_agents_permutes_their_payoffs(name):
    (option, kinds), order = KINDS[name], [2, 0, 1]
    env, other = (flexgym.make_parallel(name, **{option: some}) for some in (kinds, [kinds[index] for index in order]))
    actions = any_actions(env)
    assert play(other, actions[:, order])[0] == pytest.approx(play(env, actions)[0][:, order], abs=1e-7)


@pytest.mark.parametrize("marginal", [False, True])
def test_payments_add_up_to_what_the_supplier_receives(name, marginal):
    env = flexgym.make_parallel(name, n_agents=5, supply=0, **OTHER_RULE[name[0]] if marginal else {})
    eager = np.where(np.arange(env.task.action_size) == 0, 1.0, -1.0) + 0 * any_actions(env)
    steps = [infos for actions in (any_actions(env), eager) for infos in play(env, actions)[1]]
    for infos in steps:
        assert sum(info["payment"] for info in infos) == pytest.approx(infos[0]["supplier_revenue"])
    assert any(infos[0]["supplier_revenue"] for infos in steps)  # random reports may buy nothing


def test_observations_stay_in_their_space_and_copies_go_on_alike(name):
    env = flexgym.make_parallel(name, render_mode="rgb_array")
    seen = [env.reset(seed=1)[0]]
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    for step in any_actions(env):
        outcome = env.step(actions := dict(zip(env.agents, step, strict=True)))
        seen.append(outcome[0])
        for twin in twins:
            np.testing.assert_equal(twin.step(actions), outcome)
    assert all(own in env.observation_space(agent) for step in seen for agent, own in step.items())
    assert env.render().shape == (400, 640, 3)


def test_regret_subtracts_what_no_action_changes(name):
    plain, regret = flexgym.make_parallel(name), flexgym.make_parallel(name, reward="regret")
    offsets = [play(plain, any_actions(plain, seed))[0] - play(regret, any_actions(plain, seed))[0] for seed in (0, 1)]
    assert offsets[0] == pytest.approx(offsets[1])


def test_the_papers_strategy_has_the_best_welfare_and_any_profile_can_be_scored(name):
    best, mixed = (flexgym.evaluate(policy, name, 50) for policy in (usual(name), {"agent_1": "random"}))
    assert best.score == pytest.approx(1)
    assert mixed.regret > 0
    assert mixed.exploitability > best.exploitability >= 0
    assert mixed.deviation["agent"] == 1


def test_the_baseline_acts_on_one_agents_observation(name):
    env = flexgym.make_parallel(name)
    rule, seen, welfare = flexgym.baseline(usual(name), env), env.reset(seed=0)[0], 0
    while env.agents:
        seen, *_, infos = env.step({agent: rule.predict(own)[0] for agent, own in seen.items()})
        welfare += infos["agent_0"]["welfare"]
    assert welfare == pytest.approx(flexgym.evaluate(usual(name), name, 1, split="train").mean_return)


def test_a_shared_policy_trains_and_is_reported(name, cli):
    scores = cli.json("run", name, "--steps", 1000, "--episodes", 20, "--out", "run")
    assert scores["metrics"]["exploitability"] > 0
    assert scores["baselines"][usual(name)]["score"] == pytest.approx(1)
    assert cli.json("evaluate", name, "--policy", "run", "--episodes", 20)["mean_return"] == scores["mean_return"]


def test_misuse_is_named(name):
    env = flexgym.make_parallel(name)
    actions = dict(zip(env.possible_agents, any_actions(env)[0], strict=True))
    with pytest.raises(ResetNeeded):
        env.step(actions)
    env.reset()
    with pytest.raises(flexgym.InputError, match=r"agent_1: .*NaN"):
        env.step({**actions, "agent_1": actions["agent_1"] * np.nan})
    with pytest.raises(flexgym.InputError, match="Missing or unknown: agent_0"):
        env.step({agent: action for agent, action in actions.items() if agent != "agent_0"})
    with pytest.raises(flexgym.InputError, match="n_agents"):
        flexgym.make_parallel(name, n_agents=10**6)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda good: good * np.nan, "returned NaN"),
        (lambda good: good[..., :0], "must return shape"),
        (lambda good: None, "must return numbers"),
        (lambda good: good.nothing, "raised AttributeError"),
    ],
)
def test_a_bad_rule_is_named(name, answer, cause):
    def my_rule(first, *rest):
        return answer(
            {
                "D": first,
                "A": np.array([first, first]),
            }.get(name[0], first.sum(axis=-1))
        )

    with pytest.raises(flexgym.InputError, match=f"rule 'my_rule' {cause}"):
        flexgym.audit(name, **{"payment" if name[0] in "HN" else "pricing": my_rule})


def test_the_state_holds_every_observation_and_more(name):
    env = flexgym.make_parallel(name, step_info=True)
    seen, infos = env.reset(seed=0)
    state, joined = env.state(), np.concatenate(list(seen.values()))
    assert state in env.state_space
    assert len(state) > len(joined)
    np.testing.assert_equal(state[: len(joined)], joined)
    assert play(env, any_actions(env))[1][-1][0].keys() == infos["agent_0"].keys()


def test_the_shared_envs_render_and_log_their_episodes(name):
    envs = flexgym.make_sb3_vec(name, 8, seed=0, render_mode="rgb_array")
    envs.reset()
    assert len(envs.get_images()) == envs.num_envs
    assert envs.render().ndim == 3
    model = PPO("MlpPolicy", flexgym.make_sb3_vec(name, 8), n_steps=16, batch_size=16, n_epochs=1).learn(1)
    assert {episode["l"] for episode in model.ep_info_buffer} == {envs.task.steps}
    assert len(flexgym.rollout(model, name)) == envs.task.steps * envs.task.agents
