"""The command `audit`."""

from pathlib import Path
from typing import Annotated

import typer

from flexgym.cli.arguments import Json, Out, Settings, settings
from flexgym.cli.printing import emit, say, show


def audit(
    mechanism: Annotated[
        str,
        typer.Argument(
            metavar="NAME_OR_FILE",
            help="The name of a shipped audit, a TOML file that defines an audit, or the name of a game.",
        ),
    ],
    episodes: Annotated[
        int | None,
        typer.Option(
            help="The number of fresh episodes on which the lie is measured. The default is the audit's own "
            "number, or else 1,000."
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed that chooses the episodes and the search.")] = None,
    train: Annotated[
        bool,
        typer.Option(
            "--train", help="Look for the lie by training an agent with the game's recipe, instead of by a search."
        ),
    ] = False,
    options: Settings = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Find out whether a consumer can gain by lying."""
    from flexgym.analysis.audits.page import audit_page
    from flexgym.analysis.audits.running import audit_with
    from flexgym.support.storage import claimed, new_folder, write_json
    from flexgym.support.tables import Table, estimate, figure

    with claimed(out):
        found = audit_with(mechanism, episodes, seed, train, settings(options))
        folder = out or new_folder("audit")
        write_json(folder / "audit.json", found.to_dict())
        audit_page(Path(mechanism).stem, found).write(folder / "report.html")
    if as_json:
        emit({**found.to_dict(), "report": folder / "report.html"})
        return
    rows = [
        ["Gain [95%]", estimate(found.gain, found.gain_interval, found.gain)],
        ["Payoff from the truth", figure(found.truthful_payoff)],
    ]
    for key in ("truth", "report") if found.lie else ():
        assert found.lie is not None
        rows.append(
            [f"{key.capitalize()}: {found.lie['unit']}", ", ".join(f"{value:.3g}" for value in found.lie[key][:24])]
        )
    say(found.verdict)
    show(Table([found.game, found.agent], rows, words=2))
    say(f"Report: {folder / 'report.html'}")
