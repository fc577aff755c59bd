from itertools import pairwise

import numpy as np
import pytest
import torch

import flexgym
from flexgym.learners import models, trainer
from flexgym.learners.fused import FusedMlp
from flexgym.learners.paired import Samples
from flexgym.stored.recipes import Config, resolve

SMALL = {"paired": True, "copies": 4, "n_envs": 64, "batch_size": 256, "n_epochs": 1, "optimiser": "soap"}
SHORT = {"horizon": 6, "allocation": "fixed"}


def started(task, options, **settings):
    recipe = resolve(task, Config(options=options | {"reward": "plain"}, ppo=SMALL | settings))
    env = models.ScaledEnv(recipe)
    model = models.build(recipe, env, env.task.items)
    env.seed(0)
    model.learn(1)
    return model, env.venv._batch


@pytest.mark.parametrize(
    ("task", "settings"), [("DeadlineSupply", {"gae_lambda": 1.0}), ("RateSupply", {"gae_lambda": 0.8, "n_steps": 4})]
)
def test_it_learns_from_the_plain_reward_and_saves_a_plain_zip(tmp_path, task, settings):
    config = Config(steps=100_000, options=SHORT | {"reward": "plain"}, ppo=SMALL | settings)
    trainer.finish(run := trainer.prepare(resolve(task, config), tmp_path / "run"))
    scores = [flexgym.evaluate(one, task, 300, **SHORT).score for one in (run, flexgym.load(run.folder / "best.zip"))]
    assert scores[0] == pytest.approx(scores[1], abs=1e-4)
    assert scores[0] > 0.8


def test_short_rollouts_see_every_step_and_keep_copies_in_one_episode():
    model, batch = started("RateSupply", SHORT, gae_lambda=0.5, n_steps=4)
    model.learn(3 * 4 * 64, reset_num_timesteps=False)
    assert (model.num_timesteps, set(batch.clock)) == (4 * 4 * 64, set(range(6)))
    for shared in (batch.clock, batch.key):
        assert not np.ptp(shared.reshape(-1, 4), axis=1).any()
    assert len(set(batch.key)) == 16


def test_without_a_critic_a_rollout_is_a_whole_episode():
    model, _ = started("RateSupply", SHORT, gae_lambda=1.0, n_steps=4)
    assert model.num_timesteps == 6 * 64


def test_copies_of_one_step_see_the_same_and_act_on_either_side_of_the_mean():
    model, _ = started("DeadlineReport", {}, learning_rate=1e-12)
    seen, actions = model._played[:2]
    assert torch.equal(seen, seen[:, :1].expand_as(seen))
    mean = model.policy.get_distribution(seen[:, 0]).mode().detach()
    assert torch.allclose((actions[:, 0] + actions[:, 1]) / 2, mean, atol=1e-5)
    assert (actions[:, 0] - actions[:, 2]).abs().mean() > 0.1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"copies": 3}, "must divide"),
        ({"copies": 1}, "even number"),
        ({"copies": 3, "n_envs": 9}, "even number"),
        ({"copies": 2, "n_steps": 0}, "n_steps must be 1 or more"),
        ({"copies": 2, "ent_coef": 0.1}, "no use for ent_coef"),
    ],
)
def test_settings_that_it_would_ignore_are_refused(tmp_path, settings, cause):
    with pytest.raises(flexgym.InputError, match=cause):
        trainer.prepare(resolve("RateSupply", Config(ppo={"paired": True} | settings)), tmp_path / "run")


@pytest.mark.parametrize("task_options", [{}, {"item_rewards": True}])
def test_the_written_out_gradients_are_those_of_the_losses(task_options):
    model, _ = started("HouseholdSchedule", task_options, gae_lambda=0.8, balance=0.5, clip_range=0.05)
    batch = Samples._make(one.flatten(0, 1) for one in model._played)
    moved = 0.02 * torch.randn(batch.actions.shape, generator=torch.Generator().manual_seed(0))
    mean = (model._mean(batch.seen).detach() + moved).requires_grad_()
    values = model._critic.forward(batch.seen).requires_grad_()

    after = model._squared_size((batch.actions - mean) / model.policy.log_std.detach().exp())
    ratio = ((batch.distances - after) / 2).clamp(max=5).exp()
    assert (ratio > 1.05).any()
    assert (ratio < 0.95).any()
    objective = torch.min(batch.advantages * ratio, batch.advantages * ratio.clamp(0.95, 1.05)).mean()
    (0.02 * model._squared_size(mean).mean() - objective).backward()
    torch.testing.assert_close(model._actor_gradient(mean.detach(), batch), mean.grad, rtol=1e-3, atol=1e-8)

    by_copy = values.view(len(values) // 4, 4, -1)
    leads = by_copy - by_copy.mean(dim=1, keepdim=True)
    (batch.weights * (leads.flatten(0, 1) - batch.returns)).square().mean().log().backward()
    torch.testing.assert_close(model._critic_gradient(values.detach(), batch), values.grad, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("widths", [(5, 3), (5, 7, 1), (5, 16, 9, 4)])
def test_the_fused_network_has_torchs_values_and_gradients(widths):
    torch.manual_seed(0)
    layers = [torch.nn.Linear(*sizes) for sizes in pairwise(widths)]
    plain = torch.nn.Sequential(*[one for layer in layers for one in (layer, torch.nn.ReLU())][:-1])
    inputs, direction = torch.randn(33, 5), torch.randn(33, widths[-1])
    fused = FusedMlp(layers)
    torch.testing.assert_close(fused.forward(inputs), plain(inputs))
    fused.backward(direction)
    expected = torch.autograd.grad(plain(inputs), list(plain.parameters()), direction)
    torch.testing.assert_close([one.grad for one in plain.parameters()], list(expected))
