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
    """The best lie that a search found, measured on episodes that the search never saw."""

    game: str
    description: str
    exploitable: bool  # the whole interval is above 0
    gain: float
    gain_interval: Interval
    method: str  # "exact", "numerical" or "trained"
    verdict: str
    agent: str
    truthful_payoff: float
    lie: dict[str, Any] | None  # `action` for the env; `report` and `truth` in the market's `unit`
    options: dict[str, Any]  # with these, the gain is the mean over `episodes` seeds from `first_seed`
    first_seed: int
    episodes: int
    notes: list[str] = field(repr=False)
    curves: dict[str, tuple[Vector, Vector]] = field(repr=False, compare=False)
    curve_level: float = field(repr=False)  # the truth's payoff on the curves' episodes
    space: str = ""  # the reports that were searched

    def to_dict(self) -> dict[str, Any]:
        """All but the curves.

        Returns:
            The fields by name, ready for JSON. A rule that is a function is given as `module:name`.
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
