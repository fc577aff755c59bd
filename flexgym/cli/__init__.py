"""The `flexgym` command: parsing and printing only. Each command imports what it needs when it runs."""

import io
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import typer

from flexgym.cli import agents, audits, backtests, benchmarks, data, diagnoses, markets, studies, sweeps
from flexgym.cli.arguments import refuse_repeats
from flexgym.cli.printing import inert, json_alone
from flexgym.errors import InputError, SolverError
from flexgym.support.importing import WORKING_FOLDER
from flexgym.support.interrupts import Terminated, interruptible, leaving_if_stuck

app = typer.Typer(
    help="Train and score agents on flexible electricity demand, against the known optimum.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("list")(agents.list_tasks)
app.command()(agents.run)
app.command()(agents.train)
app.command()(agents.evaluate)
app.command()(diagnoses.diagnose)
app.command()(studies.study)
app.command()(benchmarks.benchmark)
app.command()(backtests.backtest)
app.command()(backtests.act)
app.command()(agents.dataset)
app.command()(markets.solve)
app.command()(markets.reproduce)
app.command()(audits.audit)
app.command()(sweeps.sweep)
app.command()(sweeps.tune)
app.add_typer(data.app, name="data")


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    WORKING_FOLDER.install()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # users' names may not fit the console's encoding
            stream.reconfigure(errors="backslashreplace")
    try:
        with leaving_if_stuck(), interruptible(), json_alone() if "--json" in arguments else nullcontext():
            refuse_repeats(arguments)
            return app(list(arguments) or ["--help"], prog_name="flexgym", standalone_mode=False) or 0
    except InputError as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.strerror}: {error.filename}" if error.filename else str(error), 2)
    except SolverError as error:
        return _fail(str(error), 1)
    except Terminated as stop:
        return stop.status
    except (KeyboardInterrupt, typer.Abort) as stop:
        cause = stop.__cause__ or stop.__context__  # typer takes any EOFError for the user's wish to stop
        if isinstance(cause, EOFError):
            return _fail(f"{_in_own_code(cause) or 'a file or a process ended too soon'}: EOFError: {cause}", 2)
        return 130
    except Exception as error:
        if hasattr(error, "format_message"):  # typer's usage errors have no public base class
            return _fail(error.format_message(), 2)
        if place := _in_own_code(error):
            return _fail(f"{place}: {type(error).__name__}: {error}", 2)
        raise


def _in_own_code(error: Exception) -> str | None:
    """The last line that led to the error in a file of the present folder, where `module:name` looks."""
    places = [(frame.filename, frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    if isinstance(error, SyntaxError):
        places.append((error.filename or "", error.lineno))
    own = [(Path(file), line) for file, line in places if file.endswith(".py") and Path(file).parent == Path.cwd()]
    if not own:
        return None
    path, line = own[-1]
    return f"{path.name}, line {line}"


def _fail(message: str, status: int) -> int:
    print("flexgym: error:", inert(message), file=sys.stderr)
    return status
