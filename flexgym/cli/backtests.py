"""The commands `backtest` and `act`."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from flexgym.cli.arguments import ConfigFile, Json, Out, Settings, Statistics, open_policies, task_options
from flexgym.cli.printing import emit, progress, say, show


def backtest(
    task: Annotated[str, typer.Argument(help="The task: Battery or ChargingLot.")],
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            metavar="P",
            help="A policy, named as for `evaluate`. Repeat the flag for more. By default all baselines except "
            "`random` play.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The first day to play. The default is the first day of the data."),
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day to play. The default is the last day of the data.")
    ] = None,
    options: Settings = None,
    config: ConfigFile = None,
    statistics: Statistics = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compute each policy's bill over a period.

    Every day of the period is played once and in order.
    """
    from flexgym.backtests.page import bill_table, headline, method, served_table
    from flexgym.backtests.run import run_backtest
    from flexgym.registry import find
    from flexgym.support.storage import claimed, new_folder

    chosen = open_policies(policies, task, statistics) if policies else None
    with claimed(out), ExitStack() as stack:
        update: Callable[[int, str], None] | None = None

        def report(done: int, total: int) -> None:
            nonlocal update
            update = update or stack.enter_context(progress("Days", total))  # the total is known only by now
            update(done, "now the bound" if done == total else "playing")

        result = run_backtest(chosen, task, start, end, task_options(config, options), report)
        folder = result._write(out or new_folder(f"{find(task).name}-backtest"))
    page = folder / "report.html"
    schedule = folder / "schedule.csv"
    if as_json:
        emit(result.to_dict() | {"folder": folder, "report": page, "schedule": schedule})
        return
    for note in result.notes[: result.warning_count]:
        say(f"Warning: {note}")
    say(headline(result))
    show(bill_table(result))
    show(served_table(result))
    say(method(result))
    for note in result.notes[result.warning_count :]:
        say(f"- {note}")
    say(f"Report: {page}. Schedule: {schedule}")


def act(
    task: Annotated[str, typer.Argument(help="The task: Battery or ChargingLot.")],
    policy: Annotated[str, typer.Option(metavar="P", help="The policy, named as for `evaluate`.")] = "mpc",
    now: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="The time on the site's clock, such as '2024-11-20 14:00'. The default is the present time.",
        ),
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar="KWH", help="For Battery, the energy that the battery holds now.")
    ] = None,
    peak: Annotated[float | None, typer.Option(metavar="KW", help="The month's highest import so far.")] = None,
    cars: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For ChargingLot, a file that lists the parked cars.")
    ] = None,
    options: Settings = None,
    config: ConfigFile = None,
    statistics: Statistics = None,
    as_json: Json = False,
) -> None:
    """Say what a policy does now, given the readings so far."""
    from flexgym.backtests.acting import act_with
    from flexgym.support.tables import Table

    [chosen] = open_policies([policy], task, statistics).values()
    answer = act_with(chosen, task, now, level, peak, cars, task_options(config, options))
    if as_json:
        emit(answer)
        return
    span = f"For the {answer['step_minutes']} minutes from {answer['time']}"
    if "cars" in answer:
        say(f"{span}:")
        powers = [f"{power:.2f}" for power in answer["power"]]
        show(Table(["Car", "kW"], list(zip(answer["cars"], powers, strict=True))))
    elif abs(answer["power"]) < 0.005:
        say(f"{span}: leave the battery as it is.")
    else:
        say(f"{span}: {'charge' if answer['power'] > 0 else 'discharge'} at {abs(answer['power']):.2f} kW.")
    for note in answer["notes"]:
        say(f"- {note}")
