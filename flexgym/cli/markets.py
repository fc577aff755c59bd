"""The commands `solve` and `reproduce`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Annotated, Any

import typer

from flexgym.cli.arguments import Json, Out, Settings, settings
from flexgym.cli.printing import emit, say, show

SHOWN = 8  # entries of a list


def solve(
    file: Annotated[
        str,
        typer.Argument(
            help="A JSON or TOML file that holds the problem. A market's name solves the example that ships "
            "for that market."
        ),
    ],
    options: Settings = None,
    as_json: Json = False,
) -> None:
    """Solve one market problem."""
    from flexgym import solving
    from flexgym.support.storage import locate
    from flexgym.support.tables import Table

    answer = solving.solve({**solving.read_problem(locate("problems", file)), **settings(options)})
    if as_json:
        emit(answer, indent=None)
        return
    show(Table(["Result", "Value"], list(_rows(answer)), words=2))
    if answer["market"] == "charging":
        rows = [
            [car["name"], *(f"{car[key]:.2f}" for key in ("power_now", "delivered", "unmet"))] for car in answer["cars"]
        ]
        show(Table(["Car", "kW now", "kWh delivered", "kWh not delivered"], rows))
    if answer.get("integer_optimal") is False:
        say(
            "The integer search stopped at its time_limit. The best plan may earn up to "
            f"{answer['integer_gap']:.4g} more."
        )
    if answer.get("optimal") is False:
        say(f"This plan is not proven to be the best. None costs less than {answer['lower_bound']:.6g}.")
    say("--json gives every schedule and price in full.")


def _rows(answer: Mapping[str, Any], prefix: str = "") -> Iterator[list[str]]:
    for name, value in answer.items():
        if isinstance(value, Mapping) and not name.endswith("tree"):
            yield from _rows(value, f"{prefix}{name}.")
        else:
            yield [prefix + name, _brief(value)]


def _brief(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({', '.join(value)})"
    if not isinstance(value, list):
        return f"{round(value, 9) + 0.0:.6g}" if isinstance(value, float) else str(value).lower()
    if value and isinstance(value[0], list | Mapping):
        return f"({len(value):,} {'row' if len(value) == 1 else 'rows'})"
    return ", ".join(map(_brief, value[:SHOWN])) + (f", ... ({len(value):,} in all)" if len(value) > SHOWN else "")


def reproduce(
    market: Annotated[
        str | None,
        typer.Argument(help="The market whose paper is checked. By default all five are.", show_default=False),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed that chooses the random instances.")] = 0,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Check the papers' claims by computing them afresh.

    The exit status is 1 if the check of a theorem fails.
    """
    from flexgym.analysis.claims import papers
    from flexgym.support.storage import claimed, new_folder

    names = papers.markets(market)
    results = {}
    with claimed(out):
        for name in names:
            found = results[name] = papers.reproduce(name, seed)
            if not as_json:
                say(f"{name}: {papers.PAPERS[name]}")
                show(found.table())
                for note in found.notes:
                    say(note)
        report = (out or new_folder("reproduce")) / "report.html"
        papers.claims_page(results, seed).write(report)
    listed = [{"market": name, **asdict(claim)} for name, found in results.items() for claim in found.claims]
    passed = all(claim["verdict"] != "fails" for claim in listed)
    if as_json:
        emit({"passed": passed, "seed": seed, "claims": listed, "report": report})
    else:
        say(f"Report, with plots: {report}")
    if not passed:
        raise typer.Exit(1)
