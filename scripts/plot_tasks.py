"""Draw one episode of each task and game, for its page in the manual.

Usage: python scripts/plot_tasks.py [TASK ...]

A picture is the last frame that `env.render()` gives at the default options, and goes to docs/images/tasks. Each page
has a caption from scripts/task_texts.py, so read the caption again whenever its picture changes.
"""

import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from PIL import Image

import flexgym
from flexgym.registry import GAMES, TASKS
from flexgym.scoring.evaluation import make_trial
from flexgym.support.arrays import Array

FOLDER = Path(__file__).parents[1] / "docs" / "images" / "tasks"
COLOURS = 64  # a palette keeps the files small
USUAL_SEED = 0
SEEDS = {  # the usual seed gives these tasks an episode that shows little, such as one with a flat menu
    "DeadlineReport": 2,
    "DeadlinePricing": 2,
    "DeadlineSupplySpot": 3,
    "DeadlineSupplyMarkov": 3,
    "RateSupplySpot": 3,
    "ChargingLot": 2,
}


def seed_of(name: str) -> int:
    return SEEDS.get(name, USUAL_SEED)


def policy_of(name: str) -> str:
    """The reference, or the strongest causal baseline where the reference is a bound."""
    return make_trial(name, {}, 1).best_baseline


def play_task(name: str) -> Array:
    env = gym.make(TASKS[name].id, render_mode="rgb_array")
    policy = flexgym.baseline(policy_of(name), env)
    observation, _ = env.reset(seed=seed_of(name))
    ended = False
    while not ended:
        action, _ = policy.predict(observation)
        observation, _, ended, _, _ = env.step(action)
    return np.asarray(env.render())


def play_game(name: str) -> Array:
    env = flexgym.make_parallel(name, render_mode="rgb_array")
    policy = flexgym.baseline(policy_of(name), env)
    observations, _ = env.reset(seed=seed_of(name))
    while env.agents:
        actions = {agent: policy.predict(observations[agent])[0] for agent in env.agents}
        observations, *_ = env.step(actions)
    return np.asarray(env.render())


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for name in sys.argv[1:] or list(TASKS | GAMES):
        frame = play_game(name) if name in GAMES else play_task(name)
        picture = Image.fromarray(frame).quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        picture.save(FOLDER / f"{name}.png", optimize=True)
        print(name, flush=True)


if __name__ == "__main__":
    main()
