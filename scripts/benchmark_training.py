"""Where PPO's time goes, and the time to a validation score of 0.95 on DeadlineSupply.

Usage: python scripts/benchmark_training.py [share | time]

Shares are of the first updates of each task's recipe, once its one-off solves are done. Each way to 0.95 gets at most
LIMIT seconds, not counting its validation.
"""

import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym
import torch
from harness import (
    show,
)
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv

from flexgym.learners import models
from flexgym.learners.settings import set_noise
from flexgym.registry import TASKS
from flexgym.scoring.evaluation import make_trial
from flexgym.stored.recipes import Config, resolve

TASK = "flexgym/DeadlineSupply-v0"
TARGET = 0.95
LIMIT = 120
SEEDS = (0, 1, 2)


def from_recipe(task: str, reward: str, seed: int = 0) -> Any:
    recipe = resolve(task, Config(seed=seed, options={"reward": reward}))
    env = models.ScaledEnv(recipe, models.ScaledEnv(recipe).measure_scale())
    return models.build(recipe, env, env.task.items)


def shares(task: str, reward: str) -> list[float]:
    """Of the env with all that it does, of the value function within that, and of the updates. The rest is acting."""
    model = from_recipe(task, reward)
    spent = defaultdict[str, float](float)
    inside = set[str]()
    envs = model.env.venv

    def time_as(part: str, owner: object, name: str) -> None:
        call = getattr(owner, name)

        def timed(*arguments: object) -> object:
            if part in inside:
                return call(*arguments)
            inside.add(part)
            began = time.perf_counter()
            outcome = call(*arguments)
            spent[part] += time.perf_counter() - began
            inside.remove(part)
            return outcome

        setattr(owner, name, timed)

    for _ in range(1000 if envs.task.pool else 100):  # solves what is solved once for each day or pooled episode
        envs.reset()
    time_as("env", envs, "step_wait")
    for name in ("step", "reset", "observe"):  # paired PPO plays through the boundary without the adapter
        time_as("env", envs.boundary, name)
    time_as("value_to_go", envs.task, "value_to_go")
    time_as("update", model, "train")
    model.learn(envs.num_envs * envs.task.steps)
    spent.clear()
    began = time.perf_counter()
    model.learn(envs.num_envs * max(2 * envs.task.steps, 192), reset_num_timesteps=False)
    return [spent[part] / (time.perf_counter() - began) for part in ("env", "value_to_go", "update")]


class Race(BaseCallback):
    """Validates between updates, at most twice a second, and stops at the target or the limit."""

    def __init__(self) -> None:
        super().__init__()
        self.trial = make_trial(TASK, {"split": "validation"}, 500)
        self.seconds = 0.0
        self.best = -float("inf")
        self.since = time.perf_counter()

    def _on_rollout_start(self) -> None:
        if isinstance(self.model.env, models.ScaledEnv):
            set_noise(self.model, self.model.env.recipe)
        if (lap := time.perf_counter() - self.since) > 0.5:
            self.seconds += lap
            played = self.trial.play(lambda seen: self.model.predict(seen, deterministic=True)[0])
            self.best = max(self.best, self.trial.ratio(played.returns.mean()) or 0)
            self.since = time.perf_counter()
        if self.best >= TARGET or self.seconds >= LIMIT:
            raise TimeoutError  # paired PPO asks no callback whether to go on

    def _on_step(self) -> bool:
        return True


def race(make: Callable[[int], Any], reward: str, seeds: tuple[int, ...]) -> list[str]:
    ends = []
    for seed in seeds:
        model = make(seed)
        watch = Race()
        with suppress(TimeoutError):
            model.learn(resolve(TASK, Config(options={"reward": reward})).steps, watch)
        ends.append((watch.seconds, model.num_timesteps, watch.best))
    seconds, steps, best = map(statistics.median, zip(*ends, strict=True))
    reached = f"{seconds:.0f}" if best >= TARGET else f"not in {seconds:.0f}; best {best:.2f}"
    return [reward, str(len(seeds)), reached, f"{steps / seconds:,.0f}"]


def main() -> None:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    if "time" not in sys.argv:
        rows = []
        for task in TASKS:
            plain = shares(task, "plain")
            regret = shares(task, "regret")
            rows.append([task, *(f"{share:.0%}" for share in (*plain[::2], *regret))])
        columns = ["Task", "Plain: env", "Updates", "Guided: env", "Of it, the regret reward", "Updates"]
        show(columns, rows)
    if "share" not in sys.argv:
        rows = [["The recipe", *race(partial(from_recipe, TASK, one), one, SEEDS)] for one in ("plain", "regret")]
        dummy = DummyVecEnv([lambda: gym.make(TASK)] * 8)
        usual = race(lambda seed: PPO("MlpPolicy", dummy, seed=seed, device="cpu"), "plain", SEEDS[:1])
        rows.append(["PPO's defaults, `DummyVecEnv` of 8", *usual])
        show(["Set-up", "Reward", "Seeds", f"Seconds to {TARGET}", "Steps/s"], rows, words=2)


if __name__ == "__main__":
    main()
