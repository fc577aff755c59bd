"""Learners in the games: a shared policy, and independent ones."""

import numpy as np
import pytest
import torch

import flexgym
from flexgym.learners import models, trainer
from flexgym.learners.networks import export
from flexgym.stored.recipes import Request

GAME = "DeadlineMarket-v1"


@pytest.mark.slow
def test_a_run_keeps_the_checkpoint_with_the_least_nash_conv_and_reports_it_first(cli, tmp_path):
    scores = cli.json("run", GAME, "--steps", 250_000, "--episodes", 200, "--out", "run")
    run = flexgym.load("run")
    assert run.facts["nash_conv"] == min(point.nash_conv for point in run.progress().curve)
    assert scores["nash_conv"] < 0.1 * scores["baselines"]["random"]["nash_conv"]
    page = (tmp_path / "run" / "report.html").read_text()
    assert page.index("NashConv") < page.index("Welfare score") < page.index("Gain by deviating")


@pytest.mark.slow
def test_independent_learners_train_resume_and_play_in_their_own_seats(cli, tmp_path):
    def stop(steps, point):
        if steps > 30_000:
            raise KeyboardInterrupt

    request = Request(GAME, steps=250_000, options={"n_agents": 3}, out=tmp_path / "run", independent=True)
    with pytest.raises(KeyboardInterrupt):
        trainer.finish(trainer.begin(request), stop)
    run = flexgym.train(resume=tmp_path / "run")
    result = flexgym.evaluate(run, GAME, 200)
    assert (result.policy, result.training_reward) == ("independent paired ppo with soap", "plain")
    assert result.nash_conv < 0.15 * flexgym.evaluate("random", GAME, 200, n_agents=3).nash_conv
    assert len(set(result.gains)) == 3
    seats = [run.agent().seat(index) for index in range(3)]
    assert flexgym.evaluate(seats, GAME, 200, n_agents=3, search=False).payoffs == result.payoffs
    with pytest.raises(flexgym.InputError, match="3 independent learners, but the game 6"):
        flexgym.evaluate(run, GAME, n_agents=6)
    with pytest.raises(flexgym.InputError, match="a network of her own"):
        run.predict(np.zeros(14))
    assert "are for games" in cli.refused("train", "RateSupply", "--independent")
    assert "need paired ppo" in cli.refused("train", GAME, "--independent", "--algo", "sac")


@pytest.mark.parametrize("game", ["HouseholdMarket", "AncillaryMarket"])
def test_no_learners_update_depends_on_anothers_rewards(game):
    recipe = Request(game, options={"n_agents": 2}, steps=1, independent=True).recipe()

    def weights(factor):
        env = models.ScaledEnv(recipe)
        step = env.boundary.step

        def scaled(actions):
            rewards, ended = step(actions)
            return (rewards.reshape(-1, 2) * [1, factor]).ravel(), ended

        env.boundary.step = scaled
        model = models.build(recipe, env, None)
        model.learn(2 * env.num_envs * env.task.steps)  # the second update has a rate of 0
        seen = torch.rand(6, env.task.observation_size)
        return export(model.policy)["2.weight"], model.policy.action_net(seen).shape

    (ours, shape), (theirs, _) = weights(1), weights(-1)
    assert shape[0] == 6
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-6)
    assert np.abs(ours[1] - theirs[1]).max() > 1e-4


def test_a_game_that_gives_no_signal_says_so(brief_search, tmp_path):
    with pytest.warns(UserWarning, match="will learn nothing. Train on NonPreemptiveMarket-v1"):
        flexgym.train("NonPreemptiveMarket", tmp_path / "run", steps=1)
    assert trainer.why_stuck(Request("NonPreemptiveMarket-v1").recipe()) is None


def test_options_without_like_items_train_a_plain_network(tmp_path):
    request = Request("HouseholdMarket-v1", options={"n_appliances": 2}, out=tmp_path / "run")
    assert trainer.begin(request).recipe.network == "mlp"


@pytest.mark.slow
@pytest.mark.parametrize("game", ["HouseholdMarket-v1", "NonPreemptiveMarket-v1", "AncillaryMarket"])
def test_the_recipe_cuts_nash_conv_to_a_tenth(game, tmp_path):
    options = {"price_takers": True} if game.startswith("Non") else {}  # whose markets clear quickly
    run = flexgym.train(game, tmp_path / "run", steps=150_000, **options)
    assert flexgym.evaluate(run, game, 256).nash_conv < 0.1 * flexgym.evaluate("random", game, 256, **options).nash_conv
