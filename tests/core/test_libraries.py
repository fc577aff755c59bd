"""Other libraries take the envs as they are."""

import gc

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play

TASK = "flexgym/DeadlineSupply-v0"


@pytest.mark.filterwarnings("ignore")  # TorchRL's own, on import
@pytest.mark.slow
def test_torchrl():
    from torchrl.envs import GymEnv

    steps = GymEnv(TASK).rollout(100)
    assert steps["next", "terminated"].ravel().tolist() == [False] * 23 + [True]
    assert len(GymEnv(TASK, frame_skip=2).rollout(100)) == 12


@pytest.mark.parametrize("horizon", [6, 48])
def test_time_can_be_counted_and_no_episode_is_ever_truncated(horizon):
    env = gym.wrappers.TimeAwareObservation(make("DeadlineSupply", horizon=horizon))
    for one in (env, gym.make(env.spec)):
        one.reset(seed=0)
        steps = [one.step(one.action_space.sample()) for _ in range(horizon)]
        assert [step[0][-1] for step in steps] == list(range(1, horizon + 1))
        assert steps[-1][0] in one.observation_space
        assert steps[-1][2:4] == (True, False)


@pytest.mark.filterwarnings("ignore:`.*` is set to None", "ignore::ResourceWarning")  # Minari's own
def test_minari_records_infos(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(TASK, step_info=True), record_infos=True)
    earned = play(env, "edf", 0)[0]
    [episode] = env.create_dataset("own-v0")
    env.close()
    del env
    gc.collect()
    assert -0.2 * np.sum(episode.infos["firm_energy"]) == pytest.approx(earned, abs=1e-4)
