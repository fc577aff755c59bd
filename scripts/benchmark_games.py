"""The speed of the games: through PettingZoo's interface and in a batch, and the time to score a policy.

Usage: python scripts/benchmark_games.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from harness import calls_a_second, seconds, show

import flexgym

CASES = [
    ("DeadlineMarket-v1", 6),
    ("NonPreemptiveMarket-v1", 3),
    ("AncillaryMarket", 2),
    ("HouseholdMarket-v1", 4),
    ("HouseholdMarket-v1", 100),
    ("HouseholdMarket", 100),
]
SEATS = 4096
SECONDS = 1.0


def rate(step: Callable[[], object]) -> float:
    step()
    return calls_a_second(step, SECONDS)


def speeds(game: str, agents: int) -> tuple[float, float]:
    """Steps of a whole market in a second: one at a time, and in a batch."""
    generator = np.random.default_rng(0)
    env = flexgym.make_parallel(game, n_agents=agents)
    envs = flexgym.make_sb3_vec(game, SEATS, seed=0, n_agents=agents)
    envs.reset()
    actions = generator.uniform(-1, 1, (envs.num_envs, env.task.action_size)).astype(np.float32)

    def step() -> None:
        if not env.agents:
            env.reset()
        env.step(dict(zip(env.agents, actions, strict=False)))

    return rate(step), rate(lambda: envs.step(actions)) * envs.num_envs / agents


def main() -> None:
    rows = []
    for game, agents in CASES:
        single, batched = speeds(game, agents)
        scoring = seconds(partial(flexgym.evaluate, "random", game, n_agents=agents))
        rows.append(
            [game, str(agents), f"{single:,.0f}", f"{batched:,.0f}", f"{batched / single:.1f}", f"{scoring:.0f}"]
        )
    show(["Game", "Agents", "PettingZoo, steps/s", "Batched", "Ratio", "Scoring, seconds"], rows)


if __name__ == "__main__":
    main()
