"""The tables and the page of a backtest."""

import math
from dataclasses import replace

import numpy as np

from flexgym.backtests.accounts import BEST, Accounts, Bill
from flexgym.backtests.periods import WEEK, runs
from flexgym.core.chart import COLOURS, Clock
from flexgym.registry import find
from flexgym.report.page import Page, Plot, Section, credits_of, plot
from flexgym.support.tables import Table

PICTURED = 4  # policies whose week is drawn
VISIBLE = 0.005  # a smaller amount is printed as 0.00
MONTH_MARKS = 6  # the most on an axis
NOT_SERVED = {
    "unmet_energy": "kWh not served",
    "steps_short": "Steps with load not served",
    "curtailed_energy": "kWh curtailed",
    "cycles": "Full cycles",
    "final_level": "kWh in the battery at the end",
    "cars": "Cars",
    "cars_short": "Left short",
    "cars_turned_away": "Found no charger",
    "delivered_energy": "kWh delivered",
    "deferred_energy": "kWh left for after the end",
}


def _amount(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{round(value, 2) + 0.0:,.2f}"


def _ranked(result: Accounts) -> list[tuple[str, Bill]]:
    """The cheapest first, with the penalty, and then the best plan with hindsight."""
    bills = sorted(result.policies.items(), key=lambda pair: pair[1].cost)
    starred = [(f"{name} *" if bill.trained_on_period else name, bill) for name, bill in bills]
    return [*starred, (BEST, result.hindsight)]


def bill_table(result: Accounts) -> Table:
    named = _ranked(result)
    unit = f" ({result.currency})" if result.currency else ""
    parts = {"energy_cost": "Energy", "peak_cost": "Peak", "export_income": "Less exports"}
    shown = {key: title for key, title in parts.items() if any(bill[key] for _, bill in named)}
    if any(bill.unmet_energy >= VISIBLE for _, bill in named):
        shown |= {"unmet_energy": "kWh not served", "penalty": "Penalty", "cost": "Bill and penalty"}
    rows = []
    for name, bill in named:
        figures = [bill.bill, _saved(bill), *(bill[key] for key in shown)]
        rows.append([name, *map(_amount, figures)])
    return Table(["Policy", f"Bill{unit}", f"Saved over {_against(result)}", *shown.values()], rows)


def _against(result: Accounts) -> str:
    if result.no_battery:
        return "no battery"
    return "an ordinary battery" if "final_level" in result.hindsight else "charging at once"


def _saved(bill: Bill) -> float:
    return float(bill.get("battery_saving", bill.saving["bill"]))


def _unserved(bill: Bill) -> str:
    return f"{bill.unmet_energy:,.1f} kWh not served" if bill.unmet_energy >= 0.05 else "all energy served"


def headline(result: Accounts) -> str:
    """What the best policy saves, and for a home what an ordinary battery does."""
    naive = result.timeline.task.naive
    before = result.no_battery or result[naive]
    currency = f" {result.currency}" if result.currency else ""
    names = sorted(result.policies, key=lambda name: (bool(result[name].trained_on_period), result[name].cost))
    sentences = [
        f"Over {result.days:,} days from {result.start} to {result.end}, the bill with {_against(result)} is "
        f"{_amount(before.bill)}{currency}, with {_unserved(before)}."
    ]
    told = [name for name in dict.fromkeys([names[0], naive]) if result[name] is not before and name != "idle"]
    for name in told:
        saved = _saved(result[name])
        change = f"saves {_amount(saved)}" if round(saved, 2) >= 0 else f"costs {_amount(-saved)} more"
        if result.no_battery:
            subject = f"An ordinary battery ({name})" if name == naive else f"A battery that is run by {name}"
        else:
            subject = f"Charging by {name}"
        sentences.append(f"{subject} {change}, with {_unserved(result[name])}.")
    if missing := sum(gap["days"] for gap in result.gaps):
        sentences.append(f"{missing:,} more days are missing from the data.")
    return " ".join(sentences)


def method(result: Accounts) -> str:
    text = (
        "Each day is played once and in order. No policy's bill and penalty together can be below "
        f"{_amount(result.bound)}, the bound with hindsight. The penalty, {result.unmet_penalty:.3g} for each kWh not "
        "served (unmet_penalty), is on no bill."
    )
    if result.bound_gap >= VISIBLE:
        text += f" The best plan that was found in time costs {_amount(result.bound_gap)} more than the bound."
    if result.bound_is_relaxation:
        text += " The bound is a relaxation, so no plan may reach it."
    if any(bill.trained_on_period for bill in result.policies.values()):
        text += " * Trained on days of this period."
    return text


def served_table(result: Accounts) -> Table:
    keys = [key for key in NOT_SERVED if key in result.hindsight]
    rows = [[name, *(_amount(bill[key]) for key in keys)] for name, bill in _ranked(result)]
    return Table(["Policy", *(NOT_SERVED[key] for key in keys)], rows)


def meaning_table(result: Accounts) -> Table:
    best = "The cheapest plan with perfect foresight. No real controller can follow it."
    return Table(["Policy", "What it does"], list({**result.meanings, BEST: best}.items()), words=2)


def input_table(result: Accounts) -> Table:
    options = result.timeline.task.options
    rows = result.timeline.inputs_shown()
    for option, period in (("monthly_peak_charge", "month"), ("peak_charge", "day")):
        if charge := getattr(options, option, 0):
            rows[f"Demand charge, by {period}"] = f"{charge:g} for each kW"
    rows["Step"] = f"{options.step_minutes} minutes"
    return Table(["Input", "Value"], list(rows.items()), words=2)


def page(result: Accounts) -> Page:
    week = "From the middle of the period, in standard time."
    sections = [
        Section("The bill", method(result), bill_table(result)),
        Section("The policies", table=meaning_table(result)),
        Section("The site", table=input_table(result)),
        _months(result),
        Section("A week's dispatch", week, plots=_week(result), wide=True),
        Section("Energy served, and the battery's use" if result.no_battery else "Cars", table=served_table(result)),
        Section("Set-up and data", notes=result.notes[result.warning_count :]),
    ]
    if result.warning_count:
        sections.insert(0, Section("Read this first", notes=result.notes[: result.warning_count]))
    title = f"Backtest of {find(result.task).name}"
    return Page(title, headline(result), sections, _tiles(result), credits_of(result.timeline.task))


def _tiles(result: Accounts) -> list[tuple[str, str, str]]:
    def after_currency(joint: str, text: str) -> str:
        return f"{result.currency}{joint}{text}" if result.currency else text

    policies = [(name, bill) for name, bill in _ranked(result)[:-1] if name != "idle"]
    tiles = [(name, _amount(bill.bill), after_currency(", ", _small_print(bill))) for name, bill in policies]
    if result.no_battery:
        without = result.no_battery
        tiles.insert(0, ("no battery", _amount(without.bill), after_currency(", ", _unserved(without))))
    if result.hindsight.penalty >= VISIBLE:  # the bound then counts more than a bill, and would look beaten beside one
        small_print = after_currency("; ", f"with the penalty, the bound is {_amount(result.bound)}")
        tiles.append((BEST, _amount(result.hindsight.bill), small_print))
    else:
        tiles.append(("bound", _amount(result.bound), after_currency(", ", "with hindsight")))
    return tiles


def _small_print(bill: Bill) -> str:
    saved = round(_saved(bill), 2)
    if saved > 0:
        text = f"saves {_amount(saved)}"
    elif saved < 0:
        text = f"{_amount(-saved)} dearer"
    else:
        text = "saves nothing"
    if bill.unmet_energy >= 0.05:
        text += f"; {bill.unmet_energy:,.1f} kWh not served"
    return text


def _months(result: Accounts) -> Section:
    named = _ranked(result)
    unit = f" {result.currency}" if result.currency else ""
    rows = []
    for index, month in enumerate(result.hindsight.months):
        bills = [_amount(bill.months[index]["bill"]) for _, bill in named]
        rows.append([month["month"], str(month["days"]), *bills])
    return Section(
        "Months",
        "The bill of each. A month's peak is charged in full, however few of its days are played.",
        Table(["Month", "Days", *(name for name, _ in named)], rows),
        [
            _by_month(result, "bill", f"bill{unit}", "The bill."),
            _by_month(result, "peak_power", "kW", "The highest import."),
        ],
    )


def _by_month(result: Accounts, key: str, label: str, caption: str) -> Plot:
    names = [month["month"] for month in result.hindsight.months]
    with plot(caption, ylabel=label) as shown:
        for index, (name, bill) in enumerate(_ranked(result)):
            style = {"color": COLOURS[index % len(COLOURS)]}
            if bill is result.hindsight:
                style = {"color": "#222222", "ls": ":"}
            short_name = name[-28:].lstrip("_")  # matplotlib hides a label that begins with "_"
            shown.axes.plot([month[key] for month in bill.months], marker=".", label=short_name, **style)
        marks = range(0, len(names), math.ceil(len(names) / MONTH_MARKS))
        shown.axes.set_xticks(marks, [names[mark] for mark in marks])
        shown.legend()
    return shown


def _week(result: Accounts) -> list[Plot]:
    """The middle week, up to any gap, as the cheapest policies and the naive one played it."""
    timeline = result.timeline
    first = max(result.days - WEEK, 0) // 2
    dates = runs(timeline.dates[first : first + WEEK])[0]
    week = slice(first * timeline.steps, (first + len(dates)) * timeline.steps)
    cheapest = sorted(result.policies, key=lambda name: result[name].cost)[: PICTURED - 1]
    naive = timeline.task.naive
    plots = []
    for name in dict.fromkeys([*cheapest, naive]):
        chart = timeline.chart({key: values[week] for key, values in result.played[name].steps.items()})
        assert chart.clock is not None
        chart = replace(chart, clock=chart.clock._replace(date=dates[0]), currency=result.currency)
        with plot(f"Above: {name}.", (10.5, 2.9)) as shown:
            chart.draw(shown.axes)[-1].grid(False)
            shown.legend(5)
        plots.append(shown)
    if result.no_battery:
        with plot("Above: the state of charge after each step.", (10.5, 2.9), ylabel="kWh") as shown:
            for index, name in enumerate(name for name in dict.fromkeys([*cheapest, naive, BEST]) if name != "idle"):
                style = {"color": "#222222", "ls": ":"} if name == BEST else {"color": COLOURS[index]}
                levels = result.played[name].steps["level"][week]
                shown.axes.plot(np.arange(len(levels)) + 0.5, levels, label=name[-28:].lstrip("_"), **style)
            Clock(0, 60 * timeline.hours, dates[0]).label(shown.axes, len(levels))
            shown.axes.set_xlim(-0.6, len(levels) - 0.4)
            shown.legend(5)
        plots.append(shown)
    return plots
