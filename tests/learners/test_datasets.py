from pathlib import Path

import minari
import numpy as np
import pytest

import flexgym


@pytest.fixture(autouse=True)
def own_root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


@pytest.mark.parametrize(("task", "noise"), [("DeadlineSupply", 0), ("DeadlineSupply", 0.1), ("DeadlinePricing", 0.3)])
def test_a_dataset_recovers_its_env_and_replays_to_its_rewards(cli, task, noise):
    made = cli.json(
        "dataset", task, "--policy", "optimal", "--noise", noise, "--episodes", 9, "--seed", 2, "--set", "horizon=5"
    )
    dataset = minari.load_dataset(made["id"])
    env, returns = dataset.recover_environment(), []
    for episode, facts in zip(dataset, dataset.storage.get_episode_metadata(range(9)), strict=True):
        first, steps = env.reset(seed=int(facts["seed"]))[0], [env.step(action) for action in episode.actions]
        seen, rewards, ended, truncated, infos = zip(*steps, strict=True)
        np.testing.assert_equal([first, *seen], list(episode.observations))
        assert (rewards, ended, truncated) == tuple(
            map(tuple, (episode.rewards, episode.terminations, episode.truncations))
        )
        assert all([info[flow] for info in infos] == list(values[1:]) for flow, values in episode.infos.items())
        returns.append(sum(rewards))
    assert minari.get_normalized_score(dataset, np.mean(returns)) == pytest.approx(made["score"])
    assert dataset.storage.metadata["flexgym"]["result"]["score"] == made["score"]
    assert (made["split"], made["score"] < 0.999) == ("train", noise > 0)


def test_any_policy_makes_one_and_nothing_is_overwritten_or_left_half_done(cli):
    run = flexgym.train("RateSupply", steps=1, horizon=4)
    flags = ("dataset", "RateSupply", "--episodes", 3, "--out", "own", "--id", "mine-v0", "--policy")
    Path("broken_policy.py").write_text("act = lambda seen: seen")
    assert "cannot be used" in cli.refused(*flags, "broken_policy:act")
    assert cli.json(*flags, run.folder)["steps"] == 12
    assert Path("own/mine-v0").is_dir()
    assert "never overwritten" in cli.refused(*flags, run.folder)
    assert "is a game" in cli.refused("dataset", "DeadlineMarket", "--policy", "equilibrium")
    assert "--id" in cli.refused("dataset", "RateSupply", "--policy", "even", "--id", "../up-v0")
