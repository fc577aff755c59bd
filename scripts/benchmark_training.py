"""The env's share of PPO's time, and the time to a validation score of 0.95 on DeadlineSupply.

Usage: python scripts/benchmark_training.py [share | time]

The share is that of `step` in a few updates of the task's recipe, once its one-off solves are done. Each way to
0.95 gets at most LIMIT seconds, not counting its validation.
"""

import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv

from flexgym.registry import TASKS
from flexgym.report.tables import Table
from flexgym.scoring.evaluation import make_trial
from flexgym.training import models
from flexgym.training.recipes import Config, resolve

TASK, TARGET, LIMIT, SEEDS = "flexgym/DeadlineSupply-v0", 0.95, 90, (0, 1, 2)


def from_recipe(task: str, reward: str, seed: int = 0, **settings: Any) -> Any:
    recipe = resolve(task, Config(seed=seed, options={"reward": reward}, ppo=settings))
    env = models.ScaledEnv(recipe, models.ScaledEnv(recipe).measure_scale())
    return models.build(recipe, env, env.task.items)


def share(task: str, reward: str) -> float:
    model, spent = from_recipe(task, reward, paired=False), []  # paired PPO goes round the adapter
    step, inner = model.env.venv.step_wait, model.env.venv

    def timed() -> Any:
        began = time.perf_counter()
        outcome = step()
        spent.append(time.perf_counter() - began)
        return outcome

    for _ in range(1000 if model.env.task.pool else 100):  # solves what is solved once for each day or pooled episode
        inner.reset()
    inner.step_wait = timed
    model.learn(1)
    spent.clear()
    began = time.perf_counter()
    model.learn(4 * model.n_steps * model.n_envs, reset_num_timesteps=False)
    return sum(spent) / (time.perf_counter() - began)


class Race(BaseCallback):
    """Validates twice a second, and stops at the target or the limit."""

    def __init__(self) -> None:
        super().__init__()
        self.trial, self.seconds, self.best = make_trial(TASK, {"split": "validation"}, 500), 0.0, -float("inf")
        self.since = time.perf_counter()

    def _on_step(self) -> bool:
        if (lap := time.perf_counter() - self.since) > 0.5:
            self.seconds += lap
            played = self.trial.play(lambda seen: self.model.predict(seen, deterministic=True)[0])
            self.best = max(self.best, self.trial.ratio(played.returns.mean()) or 0)
            self.since = time.perf_counter()
        return self.best < TARGET and self.seconds < LIMIT


def race(make: Callable[[int], Any], seeds: tuple[int, ...]) -> list[str]:
    ends = []
    for seed in seeds:
        model, watch = make(seed), Race()
        model.learn(resolve(TASK).steps, watch)
        ends.append((watch.seconds, model.num_timesteps, watch.best))
    seconds, steps, best = map(statistics.median, zip(*ends, strict=True))
    reached = f"{seconds:.0f}" if best >= TARGET else f"not in {seconds:.0f}; best {best:.2f}"
    return [str(len(seeds)), reached, f"{steps / seconds:,.0f}"]


def main() -> None:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    if "time" not in sys.argv:
        rows = [[task, *(f"{share(task, reward):.0%}" for reward in ("plain", "regret"))] for task in TASKS]
        print(Table(["Task", "Plain reward", "Regret reward"], rows).markdown(), end="\n\n", flush=True)
    if "share" not in sys.argv:
        dummy = DummyVecEnv([lambda: gym.make(TASK)] * 8)
        ways = {
            "The recipe: `make_sb3_vec`, regret reward": (lambda seed: from_recipe(TASK, "regret", seed), SEEDS),
            "PPO's defaults, `DummyVecEnv` of 8, plain reward": (
                lambda seed: PPO("MlpPolicy", dummy, seed=seed, device="cpu"),
                SEEDS[:1],
            ),
        }
        rows = [[name, *race(*way)] for name, way in ways.items()]
        print(Table(["Set-up", "Seeds", f"Seconds to {TARGET}", "Steps/s"], rows).markdown())


if __name__ == "__main__":
    main()
