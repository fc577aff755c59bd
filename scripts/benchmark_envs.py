"""Steps a second of every task, as ratios to Gymnasium's CartPole in the same run, and memory for each env.

Usage: python scripts/benchmark_envs.py [TASK ...]

Times are CPU times. Resets and `action_space.sample()` are timed, for CartPole too. Calls that only reset do not count
as steps. Rounds alternate between CartPole and the task, and the ratio is their median. Memory is the peak of Python's
and numpy's allocations while a vector env is made, reset and stepped.
"""

import statistics
import sys
from collections.abc import Callable

import gymnasium as gym
from harness import (
    allocated_megabytes,
    calls_a_second,
    show,
)

from flexgym.registry import TASKS

ENVS = 1024
ROUNDS = 7
SECONDS = 0.1
CALLS = 480


def vector(env_id: str) -> Callable[[], float]:
    envs = gym.make_vec(env_id, ENVS, vectorization_mode="vector_entry_point")
    envs.action_space.seed(0)
    length = getattr(getattr(envs, "task", None), "steps", None)
    calls = length + 1 if length else 100  # CartPole gets credit for its reset calls too

    envs.reset(seed=0)

    def play() -> None:
        for _ in range(calls):
            envs.step(envs.action_space.sample())

    return lambda: ENVS * (length or calls) * calls_a_second(play, SECONDS)


def single(env_id: str) -> Callable[[], float]:
    env = gym.make(env_id)
    env.action_space.seed(0)

    env.reset(seed=0)

    def play() -> None:
        for _ in range(CALLS):
            _, _, terminated, truncated, _ = env.step(env.action_space.sample())
            if terminated or truncated:
                env.reset()

    return lambda: CALLS * calls_a_second(play, SECONDS)


def compare(make: Callable[[str], Callable[[], float]], env_id: str) -> tuple[float, float]:
    ours = make(env_id)
    cartpole = make("CartPole-v1")
    ours()  # compiles, or loads the compiled kernels
    rounds = [(ours(), cartpole()) for _ in range(ROUNDS)]
    return statistics.median(a for a, _ in rounds), statistics.median(a / b for a, b in rounds)


def megabytes(env_id: str, size: int) -> float:
    def first_step() -> None:
        envs = gym.make_vec(env_id, size)
        envs.reset(seed=0)
        envs.step(envs.action_space.sample())

    return allocated_megabytes(first_step)


def main() -> None:
    columns = [f"{ENVS:,} envs, steps/s", "Ratio", "One env, steps/s", "Ratio", f"MB, {ENVS:,}", f"MB, {100 * ENVS:,}"]
    rows = []
    for name in sys.argv[1:] or TASKS:
        env_id = TASKS[name].id
        many, many_ratio = compare(vector, env_id)
        one, one_ratio = compare(single, env_id)
        memory = [f"{megabytes(env_id, size):,.1f}" for size in (ENVS, 100 * ENVS)]
        rows.append([name, f"{many / 1e6:.3g}M", f"{many_ratio:.3g}", f"{one:,.0f}", f"{one_ratio:.2f}", *memory])
    show(["Task", *columns], rows)


if __name__ == "__main__":
    main()
