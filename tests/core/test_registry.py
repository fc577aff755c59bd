"""What must hold for every task. Any warning fails a test."""

import copy
import pickle
import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode
from helpers import make, noisy, play, state
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

import flexgym
from flexgym.core.batch import Batch
from flexgym.core.making import make_task
from flexgym.registry import TASKS

pytestmark = pytest.mark.parametrize("name", list(TASKS))

# For each task, the parts of a state that the agent may not know before a given step.
HIDDEN = {
    "DeadlineSupply": lambda state, step: [state.supply[0, step:]],
    "RateSupply": lambda state, step: [state.supply[0, step:]],
    "DeadlineSupplySpot": lambda state, step: [state.supply[0, step:], state.price[0, step:]],
    "RateSupplySpot": lambda state, step: [state.supply[0, step:], state.price[0, step:]],
    "ChargingLot": lambda state, step: [state.cars[0, (state.cars[0, :, 0] < step).argmin() :, 2]],
    "DeadlineSupplyMarkov": lambda state, step: [state.supply[0, step:], state.price[0, step:], state.path[0, step:]],
    "DeadlineArrivals": lambda state, step: [state.path[0, (step - 1) // 4 + 1 :]],
    "BatteryMarkov": lambda state, step: [state.path[0, step:]],
    "Fleet": lambda state, step: [state.path[0, step:]],
    "DeadlinePricing": lambda state, step: [state.realised],
    "AncillaryPricing": lambda state, step: [state.weather[0, step:]],
    "AncillaryConsumer": lambda state, step: [state.day.weather[0, step:], state.prices[0, step:]],
    "HouseholdReport": lambda state, step: [state.values[0, 1:], state.markets.energy[0, 1:], state.markets.end[0, 1:]],
}
ALL_KNOWN = (
    "Battery",
    "DeadlineReport",
    "RateForward",
    "NonPreemptive",
    "HouseholdSchedule",
)  # or tested with its data


def actions_for(env, seed, *shape):
    space = getattr(env, "single_action_space", env.action_space)
    return np.random.default_rng(seed).uniform(-1, 1, (*shape, *space.shape)).astype(np.float32)


def test_both_checkers_pass_in_silence(name):
    check_env(make(name).unwrapped)
    check_sb3_env(make(name))


@pytest.mark.parametrize(
    ("mode", "options"),
    [*((mode, {}) for mode in AutoresetMode), (AutoresetMode.NEXT_STEP, {"reward": "regret", "step_info": True})],
)
def test_native_vector_env_equals_sync(name, mode, options):
    native = gym.make_vec(TASKS[name].id, 3, autoreset_mode=mode, **options)
    sync = gym.make_vec(TASKS[name].id, 3, "sync", vector_kwargs={"autoreset_mode": mode}, **options)
    assert isinstance(native, flexgym.core.vector.FlexVectorEnv)
    assert data_equivalence(native.reset(seed=7), sync.reset(seed=7), exact=True)
    for step, actions in enumerate(actions_for(native, 0, 2 * native.task.steps + 4, 3)):
        ours, theirs = native.step(actions), sync.step(actions)
        np.testing.assert_equal(_listed(ours), _listed(theirs))
        mask = ours[2] & (mode is AutoresetMode.DISABLED) | (np.arange(3) == 1) & (step == 2)  # env 1 falls out of step
        if mask.any():
            np.testing.assert_equal(
                native.reset(options={"reset_mask": mask}), sync.reset(options={"reset_mask": mask})
            )


def _listed(step):
    return *step[:4], {key: list(value) if key == "final_obs" else value for key, value in step[4].items()}


@pytest.mark.parametrize("step_info", [False, True])
def test_sb3_adapter_equals_dummy_vec_env(name, step_info):
    ours = flexgym.make_sb3_vec(name, n_envs=3, step_info=step_info)
    theirs = DummyVecEnv([lambda: Monitor(make(name, step_info=step_info))] * 3)
    assert ours.seed(5) == theirs.seed(5)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for actions in actions_for(ours, 0, 2 * ours.task.steps + 1, 3):
        step, expected = ours.step(actions), theirs.step(actions)
        for own, other in zip(step[3], expected[3], strict=True):
            if not step_info:
                other.pop("day", None)  # which a single env's first step has, once TorchRL is imported
            episodes = [info.pop("episode", {}) | {"t": 0} for info in (own, other)]
            assert episodes[0] == pytest.approx(episodes[1], abs=1e-6)
        np.testing.assert_equal((step, ours.reset_infos), (expected, theirs.reset_infos))
        assert [part.dtype for part in step[:3]] == [part.dtype for part in expected[:3]]


def test_a_reset_in_mid_episode_equals_a_fresh_env(name):
    used, fresh = make(name, reward="regret"), make(name, reward="regret")
    used.reset(seed=1)
    for action in actions_for(used, 0, (used.unwrapped.task.steps + 1) // 2):
        used.step(action)
    np.testing.assert_equal(play(used, "random", 2), play(fresh, "random", 2))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(name, clone):
    for env, shape in ((make(name), ()), (gym.make_vec(TASKS[name].id, 2), (2,))):
        env.reset(seed=3)
        twin, actions = clone(env), actions_for(env, 0, env.unwrapped.task.steps, *shape)
        ours = [env.step(action) for action in actions] + [env.reset()]
        np.testing.assert_equal([twin.step(action) for action in actions] + [twin.reset()], ours)


def test_rendering_shows_the_episode(name):
    env = make(name, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    play(env, "naive", 0)
    assert (before.dtype, before.shape) == (np.uint8, (400, 640, 3))
    assert (env.render()[40:] != before[40:]).any()


def test_any_action_is_feasible_and_observations_stay_in_their_space(name):
    envs = gym.make_vec(TASKS[name].id, 96)
    seen = [envs.reset(seed=0)[0]]
    for actions in actions_for(envs, 1, envs.task.steps, 96):
        actions[:16], actions[16:32], actions[32:64] = -1, 1, np.sign(actions[32:64])
        observations, rewards, ended, truncated, _ = envs.step(actions)
        assert np.isfinite(rewards).all()
        assert not truncated.any()
        seen.append(observations)
    assert ended.all()
    assert all(observations in envs.observation_space for observations in seen)
    assert np.sqrt(np.mean(np.square(seen))) < 2
    assert len(np.unique(np.array(seen)[:, 0], axis=0)) > envs.task.steps - (envs.task.steps == 1)  # time shows
    assert len(np.unique(np.hstack(seen), axis=0)) > 80  # instances vary


@pytest.mark.slow
def test_no_constant_action_scores_above_a_half(name):
    """A cross-entropy search, each candidate on the same episodes, and the winner scored on others."""
    task, episodes = make_task(name, {}), 24
    candidates = 40 if task.action_size > 1 else 10
    batch, generator = Batch(task, candidates * episodes), np.random.default_rng(0)
    mean, spread = np.zeros(task.action_size), np.full(task.action_size, 0.7)
    for _ in range(25 if task.action_size > 1 else 6):
        tried = generator.normal(mean, spread, (candidates, task.action_size)).clip(-1, 1)
        batch.seed(np.tile(generator.integers(10**6, size=episodes), candidates), batch.rows)
        batch.start(batch.rows)
        actions = batch.check(np.repeat(tried, episodes, axis=0))
        returns = sum(batch.advance(actions, batch.rows)[0] for _ in range(task.steps))
        elite = tried[np.argsort(returns.reshape(candidates, episodes).mean(axis=1))[-candidates // 5 :]]
        mean, spread = elite.mean(axis=0), 0.6 * spread + 0.4 * elite.std(axis=0)
    for constant in (mean, np.zeros_like(mean), -np.ones_like(mean), np.ones_like(mean)):
        result = flexgym.evaluate(
            lambda seen, action=constant: np.tile(action, (len(seen), 1)),
            name,
            60 if name in ("Battery", "ChargingLot") else 200,
        )
        assert result.score <= 0.5


def test_changing_the_hidden_future_changes_no_observation(name):
    env = make(name)
    steps, actions = env.unwrapped.task.steps, actions_for(env, 0, env.unwrapped.task.steps)
    for cut in {0, steps // 2}:
        env.reset(seed=4)
        twin = copy.deepcopy(env)
        for hidden in [] if name in ALL_KNOWN else HIDDEN[name](state(twin), cut + 1):
            hidden[...] = 1 + hidden if hidden.dtype.kind == "f" else hidden == 0
        np.testing.assert_equal(twin.unwrapped._batch.observe(), env.unwrapped._batch.observe())
        for action in actions[:cut]:
            np.testing.assert_equal(twin.step(action), env.step(action))


def test_regret_subtracts_what_no_action_changes(name):
    plain, regret = make(name), make(name, reward="regret")
    for seed in range(3):
        offsets = []
        for spread in (0.0, 0.1, 2.0):
            first, _, seen = play(plain, noisy(plain, "naive", spread, seed), seed)
            second, _, seen_too = play(regret, noisy(regret, "naive", spread, seed), seed)
            np.testing.assert_equal(seen, seen_too)
            offsets.append(first - second)
        assert offsets == pytest.approx([offsets[0]] * 3, abs=1e-7)


def test_steps_give_plain_fresh_values_and_touch_nothing_else(name):
    env = make(name)
    before = random.getstate(), np.random.get_state()[1].copy()  # noqa: NPY002
    first = env.reset(seed=0)[0]
    kept, action = first.copy(), 3 * actions_for(env, 0)
    twin, given = copy.deepcopy(env), action.copy()
    step = env.step(action)
    assert [type(part) for part in step] == [np.ndarray, float, bool, bool, dict]
    np.testing.assert_equal(twin.step(action.clip(-1, 1).tolist()), step)
    np.testing.assert_equal((action, first), (given, kept))
    assert not np.shares_memory(first, step[0])
    np.testing.assert_equal((random.getstate(), np.random.get_state()[1]), before)  # noqa: NPY002


def test_misuse_is_named_and_costs_nothing(name):
    with pytest.raises(flexgym.InputError, match="'rewrad': did you mean 'reward'"):
        make(name, rewrad="regret")
    env, action = make(name).unwrapped, actions_for(make(name), 0)
    with pytest.raises(ResetNeeded, match="before reset"):
        env.step(action)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for bad, cause in ((action * np.nan, "NaN"), (action + np.inf, "inf"), (action[None], "shape"), (None, "numbers")):
        with pytest.raises(flexgym.InputError, match=cause):
            env.step(bad)
    np.testing.assert_equal(env.step(action), twin.step(action))
    play(env, "naive", 0)
    with pytest.raises(ResetNeeded, match="after the episode ended"):
        env.step(action)


def test_splits_share_no_day_and_no_episode(name):
    batches = [Batch(make_task(name, {"split": split}), 500) for split in ("train", "validation", "test")]
    for batch in batches:
        batch.seed(0, batch.rows)
        batch.start(batch.rows)
    for field in ("day", "key"):
        parts = [set(getattr(batch, field).tolist()) for batch in batches]
        assert len(set.union(*parts)) == sum(map(len, parts))


def test_scores_do_not_depend_on_batch_size(name):
    for policy in ("naive", "random"):
        assert flexgym.evaluate(policy, name, 8, batch_size=3) == flexgym.evaluate(policy, name, 8)


def test_the_docstring_has_its_sections(name):
    headings = [line for line in make(name).unwrapped.task.__doc__.splitlines() if line.startswith("## ")]
    assert headings == [
        f"## {word}" for word in ("Description", "Actions", "Observations", "Reward", "Episode", "Arguments")
    ]


def test_every_entry_has_a_name_of_its_own(name):
    env = make(name).unwrapped
    names = [*env.observation_names, *env.action_names, *env.task.flows]
    assert len(set(names)) == len(names)
    assert (len(env.observation_names),) == env.observation_space.shape
    assert (len(env.action_names),) == env.action_space.shape
    for other in (gym.make_vec(TASKS[name].id, 2).unwrapped, flexgym.make_sb3_vec(name)):
        assert (other.observation_names, other.action_names) == (env.observation_names, env.action_names)


def test_step_infos_keep_their_keys_and_add_up_to_the_totals(name):
    env, telling = make(name), make(name, step_info=True)
    actions = actions_for(env, 0, env.unwrapped.task.steps)
    env.reset(seed=1)
    infos = [telling.reset(seed=1)[1], *(telling.step(action)[4] for action in actions)]
    totals = [env.step(action)[4] for action in actions][-1]
    assert {tuple(info) for info in infos} == {tuple(infos[0])}
    assert {flow: sum(info[flow] for info in infos) for flow in env.unwrapped.task.flows} == pytest.approx(totals)


def test_an_unseeded_episode_can_be_replayed(name):
    for build in (lambda: make(name), lambda: gym.make_vec(TASKS[name].id, 2)):
        env = build()
        first = [env.reset(), env.reset()]
        twin = build()
        np.testing.assert_equal([twin.reset(seed=env.np_random_seed), twin.reset()], first)


def test_a_day_can_be_chosen_where_episodes_are_real_days(name):
    env = make(name, reward="regret")
    if not env.unwrapped.task.dated:
        with pytest.raises(flexgym.InputError, match="no day can be chosen"):
            env.reset(options={"day": "2016-06-21"})
        return
    first, info = env.reset(seed=0)
    np.testing.assert_equal(env.reset(seed=0, options=info), (first, info))
    other = make(name, split="test").reset(seed=0)[1]
    assert env.reset(seed=0, options=other)[1] == other != info
    assert env.unwrapped._batch.best_returns() == pytest.approx(_best_of_a_fresh_task(name, other))
    assert list(gym.make_vec(TASKS[name].id, 2).reset(options=other)[1]["day"]) == [other["day"]] * 2
    for day, cause in (("1999-01-01", "has no day 1999-01-01"), ("June", "must be a date"), (3, "must be a date")):
        with pytest.raises(flexgym.InputError, match=cause):
            env.reset(options={"day": day})


def _best_of_a_fresh_task(name, options):
    env = make(name)
    env.reset(seed=0, options=options)
    return env.unwrapped._batch.best_returns()
