"""What a learner is given."""

import copy
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from flexgym.core.batch import Batch
from flexgym.core.forms import Form, Translator
from flexgym.core.making import make_task
from flexgym.core.origin import Origin
from flexgym.core.single import FlexEnv
from flexgym.core.task import FORMS, Task
from flexgym.core.vector import FlexVectorEnv
from flexgym.experiments.trials.budget import Account, Budget
from flexgym.experiments.trials.protocol import Protocol
from flexgym.registry import find
from flexgym.scoring.episodes import Wrap

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Policy = TypeVar("Policy")
ALLOWED = {"split": "train", "reward": "plain"}


class BenchmarkTrial:
    """One task and one seed of the benchmark or of a study.

    A learner is a function that takes a trial, trains on envs that the trial makes, and returns a policy. These envs
    play training days with the plain reward, and all of their steps count against one budget.

    Unless you seed an env yourself, its seed is derived from the trial's seed. The trial's seed also seeds the global
    random generators of Python and numpy, and that of torch if torch has already been imported.

    Attributes:
        seed: The run's seed. The runs on a task have the seeds 0, 1, 2 and so on.
        steps: The budget of env steps, summed over all of the trial's envs. A run fails if it exceeds the budget by
            more than 5%.
        episode_steps: The number of steps in every episode.
        observation_space: The observation space of a single env.
        action_space: The action space of a single env, which is a `Box` from -1 to 1. An env that is made in another
            form, such as with `actions="discrete"`, has spaces of its own.
        wrap: If your policy must be played through wrappers, set this attribute to a function that takes an env and
            returns it inside those wrappers.
    """

    def __init__(self, protocol: Protocol, case: str, seed: int, at_each_point: Callable[[], None]) -> None:
        self._id = protocol.cases[case].id
        self._options = protocol.options(case, seed)
        self._budget = Budget(protocol, at_each_point)
        self._task = make_task(self._id, self._options)
        self._seeds = np.random.default_rng(seed)
        self._watched: object = None
        self._form = Form.of(self._options)  # of the envs that were made last
        self.seed = seed
        self.steps = protocol.steps
        self.episode_steps = self._task.steps
        self.observation_space, self.action_space = Translator(self._task, self._form).spaces()
        self.action_space.seed(seed)
        self.wrap: Wrap | None = None

    @property
    def used(self) -> int:
        """The number of steps that the trial's envs have taken so far. A call that only resets an env is not a step."""
        return self._budget.used

    def make(self, **options: object) -> gymnasium.Env:
        """Make one env.

        Args:
            **options: Options that choose the form of the env, such as `actions="discrete"`. An option that would
                change the task or its days is refused.

        Returns:
            A Gymnasium env.
        """
        chosen = self._checked(options)
        task = make_task(self._id, chosen) if chosen != self._options else copy.copy(self._task)
        self._guarded(task, "make()")
        env = FlexEnv._around(self._id, Batch(task, 1), Origin.of(find(self._id).id, task.options))
        env.spec = None  # a library that made the env anew from it would get one that counts no steps
        self._seed(env)
        return gymnasium.wrappers.TimeLimit(env, self.episode_steps + 1)

    def make_vec(
        self, num_envs: int, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP, **options: object
    ) -> VectorEnv:
        """Make a batch of envs with Gymnasium's vector API.

        Args:
            num_envs: The number of envs in the batch.
            autoreset_mode: How an env is reset when its episode ends. All three of Gymnasium's autoreset modes are
                supported.
            **options: Options that choose the form of the env, such as `actions="discrete"`. An option that would
                change the task or its days is refused.

        Returns:
            A Gymnasium vector env that steps all of its episodes as one batch.
        """
        envs = FlexVectorEnv(self._id, num_envs, autoreset_mode, **self._checked(options))  # type: ignore[arg-type]
        self._guarded(envs.task, f"make_vec({num_envs})")
        self._seed(envs)
        return envs

    def make_sb3_vec(self, n_envs: int = 1, seed: int | None = None, **options: object) -> "VecEnv":
        """Make a batch of envs for Stable-Baselines3.

        Args:
            n_envs: The number of envs in the batch.
            seed: The seed of the first reset, at which env i is seeded with `seed + i`. The default is derived from the
                trial's seed.
            **options: Options that choose the form of the env, such as `actions="discrete"`. An option that would
                change the task or its days is refused.

        Returns:
            A Stable-Baselines3 `VecEnv`.
        """
        from flexgym.core.sb3 import FlexVecEnv  # late, since it brings torch

        envs = FlexVecEnv(self._id, n_envs, **self._checked(options))  # type: ignore[arg-type]
        self._guarded(envs.task, f"make_sb3_vec({n_envs})")
        envs.seed(self._next_seed() if seed is None else seed)
        envs.action_space.seed(self._next_seed())
        return envs

    def watch(self, policy: Policy) -> Policy:
        """Have a policy scored after each tenth of the budget, to record a learning curve.

        The learner is not told these scores.

        Args:
            policy: The policy that is being trained, in any form that `evaluate` accepts. Training must update this
                object in place, because the same object is scored each time.

        Returns:
            The same policy that was passed in.
        """
        self._watched = policy
        return policy

    def _guarded(self, task: Task, call: str) -> Task:
        caller = traceback.extract_stack(limit=3)[0]
        task.guard = Account(self._budget, f"{call} of {Path(caller.filename).name}, line {caller.lineno}")
        return task

    def _checked(self, options: Mapping[str, object]) -> dict[str, object]:
        """The options of a new env. A learner may choose its form, in which its policy is then scored."""
        for name, value in options.items():
            if name not in FORMS and not (isinstance(value, str) and ALLOWED.get(name) == value):
                self._budget.refuse(f"{name}={value!r}")
        chosen = self._options | {name: value for name, value in options.items() if name in FORMS}
        form = Form.of(chosen)
        self._form = form._replace(item_rewards=form.item_rewards or self._form.item_rewards)
        return chosen

    def _seed(self, env: gymnasium.Env | VectorEnv) -> None:
        env.np_random = np.random.default_rng(self._next_seed())
        env.action_space.seed(self._next_seed())

    def _next_seed(self) -> int:
        return int(self._seeds.integers(2**31))
