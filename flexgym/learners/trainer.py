"""Train, keep the policy that does best on validation days, and leave checkpoints to resume from."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from flexgym.baselines.agent import Agent
from flexgym.core.cache import data_digest
from flexgym.core.forms import Form, Translator
from flexgym.core.game import Game
from flexgym.core.sb3 import make_sb3_vec
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.learners import models, zips
from flexgym.learners.networks import export
from flexgym.learners.scaled import ScaledEnv
from flexgym.learners.settings import NoiseSchedule
from flexgym.learners.structured import network_for
from flexgym.registry import GAMES, find
from flexgym.scoring.evaluation import make_trial
from flexgym.scoring.games.profiles import GameTrial
from flexgym.stored.recipes import Recipe, Request
from flexgym.stored.runs import Point, Run, merit
from flexgym.support import trust
from flexgym.support.generators import generators_kept
from flexgym.support.interrupts import interruptible
from flexgym.support.storage import check_unused, locked, plain

VALIDATIONS = {"return": 25, "nash_conv": 5}  # the second needs a search
CHECKPOINT_SECONDS = 30  # by the wall clock
Watcher = Callable[[int, Point], None]  # called with the steps done and the latest validation


def train(
    task: str | None = None,
    out: str | Path | None = None,
    steps: int | None = None,
    seed: int | None = None,
    *,
    algorithm: str | None = None,
    config: str | Path | None = None,
    resume: str | Path | None = None,
    independent: bool = False,
    **options: Any,
) -> Run:
    """Train by the task's recipe, as `flexgym train` does.

    Args:
        task: The task's or the game's name or id. Default: that of `config` or of `resume`.
        out: A new or empty folder for the run. Default: a new one under `runs`.
        steps: How many env steps to train for. Default: the recipe's.
        seed: The seed of the network's weights and of the training episodes. Default: the recipe's.
        algorithm: `"ppo"`, `"sac"`, `"td3"`, `"a2c"` or `"apg"`. Most recipes for `"ppo"` are not stock PPO.
        config: A recipe file, whose settings override those of the task's own recipe.
        resume: A run folder to continue. The run keeps its settings, so give no other argument but `task`.
        independent: In a game, each agent learns with networks of her own. By default all share one policy.
        **options: The task's options, such as `reward="plain"`. A task's recipe has the `"regret"` reward by
            default, and the recipes of the `-v1` games and of AncillaryMarket have the plain one. With
            `item_rewards=True`, structured PPO trains on the plain reward. With `actions="discrete"`, stock PPO or
            A2C does the training.

    Returns:
        The run, which is a policy: the agent that did best on validation days.
    """
    out, config, resume = (None if path is None else Path(path) for path in (out, config, resume))
    with generators_kept():
        run = begin(Request(task, algorithm, steps, seed, options, out, config, resume, independent))
        if caution := why_stuck(run.recipe):
            warnings.warn(caution, stacklevel=2)
        finish(run)
    return Run.open(run.folder)


def begin(request: Request, usual_task: str | None = None) -> Run:
    """The run to resume, or a new one."""
    if request.resume is None:
        return prepare(request.recipe(usual_task), request.out)
    if request._replace(task=None, resume=None) != Request(options={}):
        raise InputError("--resume continues a run as it was set up, so it takes no other training flags")
    run = Run.open(request.resume)
    trust.named(request.task, {})
    trust.stored(run.recipe.task, run.recipe.options)
    trained_on = find(run.recipe.task)
    if request.task is not None and find(request.task).id != trained_on.id:
        raise InputError(f"{request.resume} is a run of {run.recipe.task}, not of {request.task}")
    return run


def prepare(recipe: Recipe, folder: Path | None) -> Run:
    """Check a recipe in full, and only then make its run folder."""
    check_unused(folder)
    trust.named(recipe.task, recipe.options)
    env = ScaledEnv(recipe)
    env.task.days.select("validation", env.task.options.season)
    if isinstance(env.task, Game) and recipe.network == "shared" and env.task.items is None:  # with these options
        recipe = env.recipe = recipe.model_copy(update={"network": "mlp", "hidden": [64, 64]})
    if recipe.structured and recipe.network == "shared":
        recipe = env.recipe = recipe.model_copy(update={"network": network_for(env.task.items)})
    models.build(recipe, env, env.task.items)
    return Run.create(folder, recipe, env.measure_scale(), data_digest(env.task))


def why_stuck(recipe: Recipe) -> str | None:
    """A caution, if a game pays the same whatever a new policy's noise does."""
    if find(recipe.task).name not in GAMES or recipe.algorithm not in ("ppo", "a2c"):
        return None
    envs = make_sb3_vec(recipe.task, 512, **recipe.options)
    task = envs.get_attr("task", 0)[0]
    noise = np.random.default_rng(0).normal(0, recipe.noise, (2, envs.num_envs, task.action_size))
    rewards = []
    for actions in noise:
        envs.seed(0)
        envs.reset()
        rewards.append([envs.step(actions)[1] for _ in range(task.steps)])
    if not np.allclose(rewards[0], rewards[1], rtol=0, atol=1e-7):
        return None
    later = f"{find(recipe.task).name}-v1"
    remedy = f"Train on {later}, whose actions are scaled for learning" if later in GAMES else "Raise the noise"
    return f"No action near the middle of the space changes any reward, so this run will learn nothing. {remedy}."


def finish(run: Run, watch: Watcher = lambda steps, point: None) -> None:
    """Train a run to its end, from its last checkpoint if it has one."""
    if not run.progress().finished:
        with locked(run.folder):
            if not run.progress().finished:
                _learn(run, watch)


def _learn(run: Run, watch: Watcher) -> None:
    recipe = run.recipe
    env = ScaledEnv(recipe, run.record.reward_scale)
    if data_digest(env.task) != run.record.data_digest:
        raise InputError(f"cannot resume {run.folder}: its data has changed since the run began")
    with _tuned_torch():
        model = models.build(recipe, env, env.task.items)
    model.training_reward = _reward_of(env.task)
    model.facts = plain({"task": find(recipe.task).id, "options": recipe.options, "algorithm": recipe.algorithm})
    if run.checkpoint.exists():
        zips.restore(model, run.checkpoint)
    elif len(run.progress().curve) > 1:
        raise InputError(f"cannot resume {run.folder}: checkpoint.zip is missing")
    # Runs with neighbouring seeds, and the parts of a resumed run, must not replay each other's episodes.
    env.seed(hash((recipe.seed, model.num_timesteps)) % 2**62)
    model.set_logger(Logger(None, [TensorBoardOutputFormat(str(run.folder / "tensorboard"))]))
    try:
        checkpointer = Checkpointer(run, env.task, watch)
        left = max(recipe.steps - model.num_timesteps, 0)
        with _tuned_torch(), interruptible(patient=True) as checkpointer.interrupted:
            model.learn(left, checkpointer, log_interval=_log_interval(recipe), reset_num_timesteps=False)
    finally:
        model.logger.close()


@contextmanager
def _tuned_torch() -> Iterator[None]:
    """For networks this small a second thread costs more than it gains, and the env checks the actions."""
    base = torch.distributions.Distribution
    threads = torch.get_num_threads()
    checks = base._validate_args
    torch.set_num_threads(1)
    base.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        base.set_default_validate_args(checks)


def _reward_of(task: Task) -> str:
    return "custom" if task.wrappers else task.options.reward


def _form_facts(task: Task) -> dict[str, list[Any]]:
    """What an agent must know in order to take named observations, and to give discrete actions."""
    translator = Translator(task, Form.of(vars(task.options)))
    facts: dict[str, list[Any]] = {}
    if translator.form.named:
        facts["entries"] = [[name, len(shape)] for name, (_, shape) in translator.entries.items()]
    if translator.form.discrete:
        facts["choices"] = translator.counts.tolist()
    return facts


def _log_interval(recipe: Recipe) -> int:
    return 10 if recipe.algorithm in ("ppo", "a2c", "apg") else 10 * recipe.n_envs  # rollouts, or else episodes


class Checkpointer(NoiseSchedule):
    """Between updates: anneals the noise, validates, saves, and stops after Ctrl-C or SIGTERM."""

    interrupted: Callable[[], bool]

    def __init__(self, run: Run, task: Task, watch: Watcher) -> None:
        super().__init__(run.recipe)
        self.run = run
        self.task = task
        self.watch = watch
        options = {**self.recipe.options, "split": "validation"}
        self.trial = make_trial(self.recipe.task, options, self.recipe.validation_episodes)

    def _on_training_start(self) -> None:
        steps = self.model.num_timesteps
        resumed = self.run.checkpoint.exists()
        self.curve = [point for point in self.run.progress().curve if resumed and point.steps <= steps]
        self.saved = time.monotonic()
        self.began = time.process_time() - (self.curve[-1].seconds if self.curve else 0)
        self.kept = self.run.kept()
        if self.kept not in self.curve:
            self.kept = None
        # A kill may have come after the checkpoint was written, and before its agent was.
        if self.kept is None or (self.curve[-1].steps == steps and merit(self.curve[-1]) > merit(self.kept)):
            self.curve = [point for point in self.curve if point.steps < steps]
            self._validate()

    def _on_rollout_start(self) -> None:
        recipe = self.recipe
        steps = self.model.num_timesteps
        super()._on_rollout_start()
        count = VALIDATIONS[recipe.keep]
        if steps * count // recipe.steps > self.curve[-1].steps * count // recipe.steps:
            self._validate()
        elif time.monotonic() - self.saved > CHECKPOINT_SECONDS:
            self._checkpoint()
        self.watch(steps, self.curve[-1])
        if self.interrupted():
            self._checkpoint()
            raise KeyboardInterrupt

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self.curve[-1].steps:
            self._validate()
        self.run.save_progress(self.curve, finished=True)
        self.watch(self.model.num_timesteps, self.curve[-1])

    def _validate(self) -> None:
        recipe = self.recipe
        steps = self.model.num_timesteps
        facts = {
            "task": find(recipe.task).id,
            "options": recipe.options,
            "algorithm": recipe.algorithm,
            "name": recipe.learner,
            "network": recipe.network,
            "items": self.task.items,
            "size_option": self.task.size_option,
            "observation_size": self.task.observation_size,
            "squash": recipe.algorithm in ("sac", "td3"),
            "reward": _reward_of(self.task),
            "seed": recipe.seed,
            "steps": steps,
        }
        facts |= _form_facts(self.task)
        if span := getattr(self.model.policy, "span", None):
            facts["span"] = span._asdict()
        agent = Agent(facts, export(self.model.policy))
        earned = float(self.trial.play(agent).returns.mean())
        reference = float(self.trial.reference.mean())
        naive = float(self.trial.play("naive").returns.mean())
        score = self.trial.ratio(earned)
        nash_conv = None
        if isinstance(self.trial, GameTrial) and recipe.keep == "nash_conv":
            nash_conv = facts["nash_conv"] = self.trial.gains(agent, brief=True).nash_conv
            self.logger.record("validation/nash_conv", nash_conv)
        point = Point(
            steps=steps,
            seconds=time.process_time() - self.began,
            mean_return=earned,
            reference_return=reference,
            naive_return=naive,
            score=score,
            nash_conv=nash_conv,
        )
        self.curve.append(point)
        self.logger.record("validation/regret", reference - earned)
        if score is not None:
            self.logger.record("validation/score", score)
        self.logger.dump(steps)
        self._checkpoint()  # first, so that the agent on disk always has its point on the stored curve
        if merit(point) > merit(self.kept):
            self.kept = point
            facts["validation_return"] = earned
            if recipe.network != "independent":  # Stable-Baselines3 has no stock model of several agents
                zips.save_best(self.model, recipe, self.run.folder / "best.zip")
            agent.save(self.run.agent_file)

    def _checkpoint(self) -> None:
        self.run.save_progress(self.curve, finished=False)
        zips.save_checkpoint(self.model, self.run.checkpoint)
        self.saved = time.monotonic()
