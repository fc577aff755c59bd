"""One adapter for each kind of policy. It tells how the policy was trained, and calls it on a batch of observations."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from flexgym.baselines.agent import Agent
from flexgym.core.forms import PLAIN, Form
from flexgym.core.origin import Origin
from flexgym.core.task import FORMS, Task
from flexgym.errors import InputError
from flexgym.scoring.policies import Baseline
from flexgym.scoring.trained import Training
from flexgym.stored.runs import Run
from flexgym.support.arrays import Array

CHUNK = 256  # torch rounds differently at different batch sizes, so a model is always called with this one
Observations = Array | dict[str, Array]
Actor = Callable[[Any], Any]  # from a batch of observations to a batch of actions
Masks = Callable[[], Array | None]  # the actions that each episode's wrappers allow at present

# For the modules of other libraries: an attribute that marks the library, and the function that would play them.
ADAPTING_LINES = {
    "actor_mean": "lambda seen: agent.actor_mean(torch.as_tensor(seen)).detach()",  # CleanRL
    "forward_inference": 'lambda seen: module.forward_inference({"obs": torch.as_tensor(seen)})'
    '["action_dist_inputs"].chunk(2, -1)[0]',  # RLlib
    "compute": 'lambda seen: model.compute({"states": torch.as_tensor(seen)}, "policy")[0]',  # skrl
    "map_action": "lambda seen: policy.map_action(policy(Batch(obs=seen, info={})).act.detach().numpy())",  # Tianshou
}
ANY_ADAPTING_LINE = "lambda seen: my_actions(module, torch.as_tensor(seen))"


def adapt(policy: object) -> "Adapter":
    """Choose the adapter. This is the one place that asks what kind of thing a policy is."""
    torch = sys.modules.get("torch")
    if isinstance(policy, Baseline):
        return BaselineAdapter(policy)
    if isinstance(policy, Agent | Run):
        return StoredAgent(policy)
    if hasattr(policy, "predict"):
        return SB3Model(policy) if hasattr(policy, "observation_space") else Predictor(policy)
    if torch and isinstance(policy, torch.nn.Module):
        return TorchModule(policy)
    if callable(policy):
        return Adapter(policy)
    raise InputError(
        "a policy is a baseline's name, a run, a model with predict(), a torch module or a function, "
        f"not {type(policy).__name__}. Pass a function from a batch of observations to a batch of actions, such as "
        "lambda seen: [agent.compute_action(one) for one in seen]"
    )


class Adapter:
    """The adapter of a plain function, and the base of the others."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def training(self, task: Task) -> Training:
        """What is known of the policy's training. `task` is the one to be played."""
        return Training(reward=getattr(self.policy, "training_reward", None))

    def form(self, asked: Form, training: Training) -> Form:
        """The form in which the policy plays. Unless it tells of its own, that is the one which the options ask for."""
        return asked

    def actor(self, steps: int, masks: Masks | None = None) -> Actor:
        """An actor is for one batch of episodes at a time, each of so many steps, since it may have a memory."""
        return lambda observations: as_array(self.policy(observations))


class TorchModule(Adapter):
    """A module whose `forward` gives the actions. It plays in evaluation mode, and is left in the mode that it had."""

    def actor(self, steps: int, masks: Masks | None = None) -> Actor:
        return self._act

    def _act(self, observations: Observations) -> Any:
        module = self.policy
        modes = {part: part.training for part in module.modules()}
        module.eval()
        try:
            answer = self._forward(observations)
        except (NotImplementedError, AttributeError, IndexError, KeyError, TypeError, RuntimeError) as error:
            raise self._refusal(f"cannot be called on a batch of observations ({error})") from error
        finally:
            for part, mode in modes.items():
                part.training = mode
        if not isinstance(as_array(answer), np.ndarray | list):
            raise self._refusal("returns several things")
        return as_array(answer)

    def _forward(self, observations: Observations) -> object:
        import torch

        weights = next(self.policy.parameters(), torch.zeros(0))
        with torch.no_grad():
            try:
                if isinstance(observations, dict):
                    return self.policy({name: torch.tensor(one).to(weights) for name, one in observations.items()})
                return self.policy(torch.tensor(observations).to(weights))
            except TypeError:  # it takes numpy's arrays
                return self.policy(observations)

    def _refusal(self, cause: str) -> InputError:
        lines = (line for mark, line in ADAPTING_LINES.items() if hasattr(self.policy, mark))
        return InputError(
            f"the module {type(self.policy).__name__} {cause}. Pass a function that returns the actions alone, "
            f"such as {next(lines, ANY_ADAPTING_LINE)}"
        )


class Predictor(Adapter):
    """Any object with `predict`. That may return the actions alone, or the actions and a state."""

    def training(self, task: Task) -> Training:
        training = super().training(task)
        training.read_facts(getattr(self.policy, "facts", None), task)
        return training

    def actor(self, steps: int, masks: Masks | None = None) -> "Predictions":
        return Predictions(self.policy, steps, masks)


class StoredAgent(Predictor):
    """A run, or an agent that a run has kept. It records its task and its options."""

    def form(self, asked: Form, training: Training) -> Form:
        return Form(discrete="choices" in self.policy.facts)


class BaselineAdapter(Predictor):
    """One of flexgym's baselines. It was made for a task with certain options, and has learnt nothing."""

    def training(self, task: Task) -> Training:
        origin: Origin = self.policy.origin
        return Training(origins=[origin], learned=False)

    def form(self, asked: Form, training: Training) -> Form:
        return PLAIN


class SB3Model(Predictor):
    """A model of Stable-Baselines3, or of a library that builds on it. Its env and its spaces tell of its training."""

    def training(self, task: Task) -> Training:
        training = Training(reward=getattr(self.policy, "training_reward", None))
        training.read_model(self.policy)
        training.read_facts(getattr(self.policy, "facts", None), task)
        return training

    def form(self, asked: Form, training: Training) -> Form:
        if not training.origins:
            return asked
        return Form.of({name: training.origins[0].value(name) for name in FORMS})

    def actor(self, steps: int, masks: Masks | None = None) -> "Predictions":
        return ChunkedPredictions(self.policy, steps, masks)

    @property
    def takes_masks(self) -> bool:
        return "action_masks" in inspect.signature(self.policy.predict).parameters


class Predictions:
    """Calls `predict` with those of Stable-Baselines3's arguments that it takes, and carries its state along."""

    def __init__(self, policy: Any, steps: int, masks: Masks | None) -> None:
        self.policy = policy
        self.steps = steps
        self.calls = 0
        self.states: dict[int, object] = {}  # by the first row of each call
        parameters = inspect.signature(policy.predict).parameters
        open_ended = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
        self.accepted = [
            name for name in ("state", "episode_start", "deterministic") if open_ended or name in parameters
        ]
        self.masks = masks if "action_masks" in parameters else None

    def __call__(self, observations: Observations) -> Any:
        actions = self._predict_all(observations, self.masks() if self.masks else None)
        self.calls += 1
        return actions

    @property
    def remembers(self) -> bool:
        """Whether the policy has returned a state so far."""
        return any(state is not None for state in self.states.values())

    def _predict_all(self, observations: Observations, masks: Array | None) -> Any:
        return self._predict(0, observations, masks)

    def _predict(self, start: int, observations: Observations, masks: Array | None) -> Any:
        first = self.calls % self.steps == 0
        count = len(next(iter(observations.values())) if isinstance(observations, dict) else observations)
        state = None if first else self.states[start]
        offered = {"state": state, "episode_start": np.full(count, first), "deterministic": True}
        arguments = {name: offered[name] for name in self.accepted}
        if masks is not None:
            arguments["action_masks"] = masks
        answer = self.policy.predict(observations, **arguments)
        if not isinstance(answer, tuple | list):
            answer = (answer,)
        self.states[start] = answer[1] if len(answer) > 1 else None
        return as_array(answer[0])


class ChunkedPredictions(Predictions):
    """Always passes `CHUNK` rows, so that an episode's actions do not depend on the size of its batch."""

    def _predict_all(self, observations: Observations, masks: Array | None) -> Any:
        if not isinstance(observations, np.ndarray):
            return self._predict(0, observations, masks)
        actions = []
        for start in range(0, len(observations), CHUNK):
            rows = slice(start, start + CHUNK)
            allowed = None if masks is None else _padded(masks[rows], True)
            actions.append(self._predict(start, _padded(observations[rows], 0), allowed))
        return np.concatenate(actions)[: len(observations)]


def _padded(rows: Array, value: int) -> Array:
    return np.concatenate([rows, np.full((CHUNK - len(rows), *rows.shape[1:]), value, rows.dtype)])


def as_array(actions: object) -> Any:
    return actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions
