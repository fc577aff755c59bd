"""A policy that is ready to play a task, and the loop that plays it."""

from typing import Any

from flexgym.core.batch import Batch
from flexgym.core.forms import Form
from flexgym.core.game import Game
from flexgym.core.origin import Origin
from flexgym.core.task import Task
from flexgym.errors import InputError
from flexgym.scoring.adapters import Actor, Masks, Predictions, SB3Model, adapt
from flexgym.scoring.episodes import Begin, Wrap
from flexgym.scoring.model_checks import BY_FUNCTION, Filters, ModelCheck
from flexgym.scoring.trained import is_frame_stack
from flexgym.scoring.wrapping import Wrapping
from flexgym.support.arrays import Singles
from flexgym.support.notes import Topic, warning

OTHER_REWARD = warning(
    Topic.POLICY,
    "The wrappers in wrap= gave another reward than the task's. This score counts the task's own. To be scored on "
    "yours, with all baselines, register the wrappers with an id.",
)


class Player:
    """A policy with its adapter, its wrappers, and the notes on how its training differs from the task."""

    def __init__(
        self, policy: object, task: Task, origin: Origin, wrap: Wrap | None = None, form: Form | None = None
    ) -> None:
        if wrap is not None and not callable(wrap):
            raise InputError(f"wrap must be a function from an env to a wrapped env, not {type(wrap).__name__}")
        if wrap is not None and isinstance(task, Game):
            raise InputError(f"wrap is for tasks with one agent, and not for games. {BY_FUNCTION}")
        for attribute in ("reference", "naive"):
            if not hasattr(task, attribute):
                raise InputError(f"{type(task).__name__} cannot be scored without the attribute {attribute}")
        self.policy: Any = policy
        self.task = task
        self.origin = origin
        self.wrap = wrap
        self.adapter = adapt(policy)
        self.training = self.adapter.training(task)
        self.notes = self.training.notes(origin, task)
        self.form = self.adapter.form(Form.of(vars(task.options)) if form is None else form, self.training)
        self.wrapping = Wrapping.of(
            wrap, task, origin, self.form._replace(item_rewards=self.form.item_rewards and bool(wrap))
        )
        self.filters = []
        if isinstance(self.adapter, SB3Model):
            check = ModelCheck(self.adapter, self.training, task, self.wrapping)
            check.run()
            self.wrapping = check.wrapping
            self.filters = check.filters
            self.notes += check.notes

    def actor(self, masks: Masks | None = None) -> Actor:
        """The policy as a function, for one batch of episodes at a time."""
        act = self.adapter.actor(self.task.steps, masks)
        filters = Filters(self.filters, self.task.steps)
        return lambda observations: act(filters(observations))

    def play(self, begin: Begin, seeds: range, day: object = None) -> list[Batch]:
        """Play the episodes of the seeds to their ends. The batches then hold their returns and their totals."""
        episodes = self.wrapping.episodes(begin, seeds, day)
        act = self.actor(episodes.action_masks)
        while not episodes.ended:
            episodes.step(act(episodes.seen))
        if episodes.changed_the_reward and OTHER_REWARD not in self.notes:
            self.notes.append(OTHER_REWARD)
        return episodes.batches

    def has_memory(self, observations: Singles) -> bool:
        """Whether an action may depend on earlier steps. The policy is tried once on these observations."""
        if any(map(is_frame_stack, self.filters)):
            return True
        act = self.adapter.actor(self.task.steps)
        if not (isinstance(act, Predictions) and self.training.learned):
            return False
        act(observations)
        return act.remembers
