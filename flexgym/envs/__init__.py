"""One module per task, and the batched core behind Env, VectorEnv and Stable-Baselines3's VecEnv."""

from flexgym.envs.chart import Chart
from flexgym.envs.task import Task, TaskOptions

__all__ = ["Chart", "Task", "TaskOptions"]
