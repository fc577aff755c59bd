"""Can a consumer gain by lying?"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import Field

from flexgym.analysis.audits.deviation import Deviation, Trainer, best_deviation
from flexgym.core.game import DrawnGame, make_game
from flexgym.errors import InputError
from flexgym.registry import GAMES
from flexgym.scoring.games.profiles import GameTrial
from flexgym.scoring.intervals import Interval
from flexgym.scoring.trial import MAX_EPISODES
from flexgym.support.arrays import Vector
from flexgym.support.notes import for_users
from flexgym.support.schema import Schema, parse
from flexgym.support.storage import check_format, locate, plain, read_document

FORMAT = 1
SEARCHES = {"exact": "An exact search", "numerical": "A numerical search", "trained": "A trained agent"}
Mechanism = str | Path | Mapping[str, Any]


class Config(Schema):
    """The fields of an audit's file."""

    game: str
    description: str = ""
    episodes: int = Field(1000, ge=2, le=MAX_EPISODES)
    seed: int = Field(0, ge=0, lt=2**20)
    options: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Audit:
    """The best lie that a search found, measured on episodes that the search never saw.

    In AncillaryMarket, the gain is instead computed exactly over the whole weather tree, so its interval has no width.

    Attributes:
        game: The id of the game that was audited.
        description: The description that the audit's file gives, or an empty string.
        exploitable: Whether a lie was found whose whole `gain_interval` lies above 0, by more than rounding error.
        gain: The mean amount by which the lie raises the lying agent's payoff in an episode. The gain is 0 if no lie
            was found.
        gain_interval: The 95% confidence interval of `gain`.
        method: How the lie was searched for: `"exact"`, `"numerical"`, or `"trained"` for a trained agent.
        verdict: The outcome of the audit in a few sentences.
        agent: The name of the agent who gained the most in the search, such as `agent_0`.
        truthful_payoff: The mean payoff of `agent` when all agents play the paper's strategy.
        lie: A dict that describes the best lie, or None if the search found no lie that pays. The key `action` holds
            the lie as an action for the env. The keys `report` and `truth` hold the false and the true report, in the
            unit that the key `unit` names.
        options: The options with which the game was made. Pass them to `make_parallel` to replay the lie.
        first_seed: The seed of the first episode on which the gain was measured. The other episodes have the seeds that
            follow.
        episodes: The number of episodes on which the gain was measured.
        notes: Sentences that say how the game's data was read.
        curves: The mean payoff of `agent` along families of reports, for plotting. The dict maps the label of each
            horizontal axis to a pair of arrays, which hold the positions on that axis and the payoffs.
        curve_level: The mean payoff of the true report on the episodes from which `curves` was computed.
        space: A description in words of the reports that were searched.
    """

    game: str
    description: str
    exploitable: bool
    gain: float
    gain_interval: Interval
    method: str
    verdict: str
    agent: str
    truthful_payoff: float
    lie: dict[str, Any] | None
    options: dict[str, Any]
    first_seed: int
    episodes: int
    notes: list[str] = field(repr=False)
    curves: dict[str, tuple[Vector, Vector]] = field(repr=False, compare=False)
    curve_level: float = field(repr=False)
    space: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Convert the audit to a dict that can be written as JSON.

        Returns:
            A dict with the version of the `format` and every attribute except `curves` and `curve_level`. An option
            whose value is a function, such as a pricing rule, is written as `module:name`.
        """
        options = {
            name: f"{value.__module__}:{getattr(value, '__name__', '')}" if callable(value) else value
            for name, value in self.options.items()
        }
        fields = {name: value for name, value in vars(self).items() if not name.startswith("curve")}
        return plain({"format": FORMAT, **fields, "options": options})


def run_audit(
    mechanism: Mechanism, episodes: int | None, seed: int | None, trainer: Trainer | None, options: Mapping[str, Any]
) -> Audit:
    """`trainer` takes the place of the search."""
    config = _read_config(mechanism, episodes, seed)
    options = {**config.options, **options}
    game = make_game(config.game, options)
    if isinstance(game, DrawnGame):
        raise InputError(
            f"an audit finds the lie of one type, so it needs a -v0 game. Over drawn types, the gain from lying is the "
            f"NashConv of: flexgym evaluate {config.game} --policy truthful"
        )
    options = {**game.audited, **options}
    trial = GameTrial(config.game, {**options, "split": game.options.split}, config.episodes, config.seed)
    found = best_deviation(trial.actor(game.usual), config.episodes, MAX_EPISODES * config.seed, trainer)
    return Audit(
        game=trial.entry.id,
        description=config.description,
        exploitable=found.exploitable,
        gain=found.gain,
        gain_interval=found.gain_interval,
        method=found.method,
        verdict=f"{_verdict(found)} Searched: {trial.task.space()}.",
        agent=f"agent_{found.agent}",
        truthful_payoff=found.payoff,
        lie=plain(found.lie),
        options=options,
        first_seed=MAX_EPISODES * config.seed,
        episodes=config.episodes,
        notes=for_users(trial.task.notes),
        curves=found.curves,
        curve_level=found.curve_level,
        space=trial.task.space(),
    )


def _read_config(mechanism: Mechanism, episodes: int | None, seed: int | None) -> Config:
    source = "audit"
    if isinstance(mechanism, Mapping):
        fields = dict(mechanism)
    elif str(mechanism).removeprefix("flexgym/").removesuffix("-v0") in GAMES:
        fields = {"game": mechanism}
    else:
        source = str(mechanism)
        fields = read_document(locate("audits", source))
    chosen = {name: value for name, value in {"episodes": episodes, "seed": seed}.items() if value is not None}
    return parse(Config, {**check_format(fields, FORMAT, source), **chosen}, source)


def _verdict(found: Deviation) -> str:
    search = SEARCHES[found.method]
    if found.exploitable:
        verdict = f"Exploitable. {search} found a lie by which agent_{found.agent} gains {found.gain:.4g}."
        if found.lie and (rival := found.lie.get("rival")):
            beats = f"beats by {rival['lead']:.4g}" if rival["lead_interval"][0] > 0 else "does not clearly beat"
            verdict += f" It {beats} her best {rival['among']}."
        return verdict
    nothing = "no lie that pays" if found.lie is None else "a lie, but its gain did not hold up on fresh episodes"
    verdict = f"{search} found {nothing}. That is no proof that none exists for other consumers or supplies."
    if found.method != "exact":
        verdict += " Nor need the search have found the best."
    return verdict
