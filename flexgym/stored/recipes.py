"""Training recipes: the shipped defaults, overlaid by the task's own, the user's config and the command line."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

from pydantic import Field

from flexgym.data.sources import anchored
from flexgym.errors import InputError, unknown
from flexgym.registry import GAMES, find
from flexgym.support import storage
from flexgym.support.schema import Schema, parse
from flexgym.support.storage import check_format, read_document, shipped

FORMAT = 1
Algorithm = Literal["ppo", "sac", "td3", "a2c", "apg"]
ALGORITHMS = get_args(Algorithm)
# Folders of shipped recipes, newest first. A later one has only the files that differ from those before it.
EDITIONS = ("recipes", "second_recipes", "first_recipes")
UNPAIRED = {"ent_coef", "vf_coef", "max_grad_norm", "target_kl", "clip_range_vf", "normalize_advantage"}


class Config(Schema):
    """A recipe file. Each algorithm's table holds `Recipe` fields and arguments of its Stable-Baselines3 class."""

    task: str | None = None
    algorithm: Algorithm | None = None
    seed: int | None = None
    steps: int | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    ppo: dict[str, Any] = Field(default_factory=dict)
    sac: dict[str, Any] = Field(default_factory=dict)
    td3: dict[str, Any] = Field(default_factory=dict)
    a2c: dict[str, Any] = Field(default_factory=dict)
    apg: dict[str, Any] = Field(default_factory=dict)


class Recipe(Schema):
    """All that a run needs in order to be repeated."""

    task: str
    algorithm: Algorithm
    options: dict[str, Any]
    seed: int = Field(ge=0, lt=2**32)
    steps: int = Field(ge=1, le=10**11)
    n_envs: int = Field(ge=1, le=65536)
    network: Literal["mlp", "shared", "independent"]  # the last gives each agent of a game an `mlp` of her own
    hidden: list[int] = Field(min_length=1, max_length=8)
    optimiser: Literal["usual", "soap"] = "usual"  # the usual one is Adam, or RMSprop for A2C
    learning_rate: float = Field(gt=0)  # falls in a straight line to zero
    noise: float = Field(gt=0)  # the first standard deviation of the actions; SAC sets its own
    final_noise: float | None = Field(None, gt=0)  # if given, the noise falls to this by a fixed schedule
    copies: int = Field(1, ge=1)  # common random numbers: so many envs replay one episode, and share a baseline
    paired: bool = False  # our own rollout and update, with antithetic noise: see learners/paired.py
    balance: float = Field(0.0, ge=0, le=1)  # an episode's weight falls with this power of what is at stake
    pull: float = Field(0.02, ge=0)  # paired: a cost on the mean action's square, which draws it out of dead ranges
    remix: float = Field(0.0, ge=0, le=1)  # apg: the share of updates in which days have the prices of other days
    vary: float = Field(0.0, ge=0, le=1)  # apg: the share of updates that are played on a made-up site
    hourly: float = Field(0.0, ge=0, le=1)  # apg: this first share of the steps is played on days cut into hours
    reward_gain: float = Field(1.0, gt=0)  # the size of a random policy's rewards, as the learner sees them
    compress: bool = False  # the learner sees their inverse hyperbolic sine, which suits tasks without chance
    validation_episodes: int = Field(ge=1, le=100_000)
    keep: Literal["return", "nash_conv"] = "return"  # what chooses the checkpoint; a game's return is its welfare
    arguments: dict[str, Any]

    @property
    def structured(self) -> bool:
        """Whether it learns from each item's own reward: see learners/structured.py."""
        return self.options.get("item_rewards") is True

    @property
    def learner(self) -> str:
        """What trains the agent. The algorithm's name alone stands for Stable-Baselines3's own rollout and update."""
        if self.algorithm == "apg":
            return "apg"
        additions = []
        if self.copies > 1 and not self.paired:
            additions.append("crn")  # common random numbers
        if self.optimiser == "soap":
            additions.append("soap")
        name: str = "paired ppo" if self.paired else self.algorithm
        if self.structured:
            name = "structured ppo"
        if self.network == "independent":
            name = f"independent {name}"
        return f"{name} with {' and '.join(additions)}" if additions else name

    def conflict(self) -> str | None:
        """Why these settings cannot go together."""
        if self.n_envs % self.copies:
            return f"copies ({self.copies}) must divide n_envs ({self.n_envs})"
        if conflict := self._conflict_with_form():
            return conflict
        if self.algorithm == "apg":
            if self.options.get("reward") == "regret":
                return "apg takes the gradient of the plain reward, and has no use for the regret reward"
            in_use = {"copies": self.copies > 1, "compress": self.compress, "final_noise": self.final_noise}
            unused = sorted(self.arguments) + [name for name, used in in_use.items() if used]
            if unused:
                return f"apg has no use for {', '.join(unused)}"
        elif self.remix or self.vary or self.hourly:
            return "remix, vary and hourly need apg"
        if not self.paired:
            return "independent learners need paired ppo" if self.network == "independent" else None
        if self.algorithm != "ppo" or self.copies % 2:
            return "paired needs ppo, and an even number of copies"
        unused = sorted(UNPAIRED & self.arguments.keys())
        if self.compress:
            unused.append("compress")
        return f"paired has no use for {', '.join(unused)}" if unused else None

    def _conflict_with_form(self) -> str | None:
        if self.options.get("actions") == "discrete":
            if self.structured:
                return "the learner that takes item rewards needs continuous actions"
            if self.algorithm not in ("ppo", "a2c") or self.paired or self.network != "mlp":
                given = f"{self.learner} with network {self.network!r}"
                return f"discrete actions need stock ppo or a2c with network 'mlp', and not {given}"
        if self.structured and not (self.algorithm == "ppo" and self.paired):
            return f"item rewards are for ppo with paired = true, and {self.algorithm} without it would ignore them"
        return None


def read_config(path: Path) -> Config:
    """Read a config. A file of task options alone, without the `[options]` heading, is accepted too."""
    document = check_format(read_document(path), FORMAT, path)
    if not document.keys() & Config.model_fields.keys():
        document = {"options": document}
    config = parse(Config, document, str(path))
    return config.model_copy(update={"options": anchored(config.options, path.parent)})


def resolve(task: str, *configs: Config, edition: int = 0) -> Recipe:
    """Overlay configs on the task's shipped recipe. Later ones win.

    Settings that conflict with one edition may have been written for the one before, and are laid over that.
    """
    if edition == 0 and find(task).name in GAMES:  # the earlier editions choose a game's checkpoint by its welfare
        configs = (Config.model_validate({name: {"keep": "nash_conv"} for name in ALGORITHMS}), *configs)
    files: dict[str, Path] = {}
    for number, folder in enumerate(EDITIONS):
        files |= shipped(folder)
        if number >= edition and not (recipe := _overlay(task, files, configs)).conflict():
            break
    return recipe


def _overlay(task: str, files: Mapping[str, Path], configs: Sequence[Config]) -> Recipe:
    entry = find(task)
    asked = entry.options | {name: value for config in configs for name, value in config.options.items()}
    own = [read_config(files[name]) for name in _shipped_layers(entry.name, asked) if name in files]
    layers = [*own, Config(options=entry.options), *configs]
    algorithm = [layer.algorithm for layer in layers if layer.algorithm][-1]
    table: dict[str, Any] = {}
    if algorithm == "apg" or entry.wrappers:  # neither has a regret reward
        layers.insert(len(own), Config(options={"reward": "plain"}))
    options = {name: value for layer in layers for name, value in layer.options.items()}
    for layer in layers:
        table |= getattr(layer, algorithm)
        table |= {name: getattr(layer, name) for name in ("seed", "steps") if getattr(layer, name) is not None}
        if not isinstance(plain := table.pop("plain", {}), dict):
            raise InputError(f"{algorithm}.plain must be a table of settings, not {plain!r}")
        if options.get("reward") == "plain":
            table |= plain
    if options.get("split", "train") != "train":
        raise InputError("training always uses the train split: remove the option 'split'")
    try:
        json.dumps(storage.plain(options))
    except TypeError as error:
        raise InputError(f"a run stores its options, so give data as files and rules as module:name: {error}") from None
    fields = {name: table.pop(name) for name in Recipe.model_fields if name in table}
    whole = {
        **fields,
        "task": task if ":" in task else entry.key,
        "algorithm": algorithm,
        "options": storage.plain(anchored(options, Path())),
    }
    return parse(Recipe, {**whole, "arguments": table}, "recipe")


def _shipped_layers(task: str, options: Mapping[str, Any]) -> list[str]:
    """The names of the shipped recipes that apply. A task's own is tuned for continuous actions and one reward."""
    if task in GAMES:
        return ["default", task]
    if options.get("item_rewards") is True:
        return ["default", "structured"]
    if options.get("actions") == "discrete":
        return ["default"]
    return ["default", task]


def overrides(algorithm: str | None, options: Mapping[str, Any], **fields: int | None) -> Config:
    if algorithm == "structured":
        raise InputError("structured PPO is chosen by the option item_rewards=True, and not as an algorithm")
    if algorithm is not None and algorithm.lower() not in ALGORITHMS:
        raise unknown("algorithm", algorithm, ALGORITHMS)
    return parse(Config, {"algorithm": algorithm and algorithm.lower(), "options": dict(options), **fields}, "recipe")


class Request(NamedTuple):
    """What a user asks of training, by flags or by arguments."""

    task: str | None = None
    algorithm: str | None = None
    steps: int | None = None
    seed: int | None = None
    options: Mapping[str, Any] = {}
    out: Path | None = None
    config: Path | None = None
    resume: Path | None = None
    independent: bool = False

    def recipe(self, usual_task: str | None = None) -> Recipe:
        configs = [read_config(self.config)] if self.config else []
        configured = configs[0].task if configs else None
        task = self.task or configured or usual_task
        if task is None:
            raise InputError("name a task, or a run to --resume. `flexgym list` shows the tasks")
        if self.independent:
            configs = [read_config(shipped("recipes")["independent"]), *configs]
        recipe = resolve(task, *configs, overrides(self.algorithm, self.options, steps=self.steps, seed=self.seed))
        if self.independent and recipe.network != "independent":
            raise InputError(
                f"independent learners need paired ppo, and not {recipe.learner} with network {recipe.network}"
            )
        return recipe
