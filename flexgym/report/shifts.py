"""One agent's scores under several shifts, side by side."""

from collections.abc import Mapping, Sequence

import numpy as np

from flexgym.core.chart import COLOURS
from flexgym.report.page import Section, plot
from flexgym.scoring.result import Result, money, regret_name
from flexgym.scoring.shifts import SHIFTS
from flexgym.support.tables import Table, estimate, figure, priced

Shifted = Mapping[str, Sequence[Result]]  # for each shift: the agent's result, then its rival's if it has one
FLOOR = -1.0


def shift_table(results: Shifted) -> Table:
    players = next(iter(results.values()))
    agent = players[0]
    parts = {"bill": "Bill saved", "penalty": "Penalty saved"} if agent.penalties is not None else {"mean": "Saving"}
    columns = ["Shift", *(f"Score of {one.policy}" for one in players), regret_name(agent)]
    for rival in agent.savings:
        columns += [priced(f"{words} against {rival}", agent.currency) for words in parts.values()]
    rows = []
    for shift, (own, *others) in results.items():
        scores = [estimate(one.score, one.score_interval, 10) for one in (own, *others)]
        amounts = [own.regret, *(saving[part] for saving in own.savings.values() for part in parts)]
        rows.append([shift, *scores, *(figure(amount, 10 * money(own)) for amount in amounts)])
    return Table(columns, rows)


def shift_section(results: Shifted, skipped: Sequence[str]) -> Section:
    players = list(zip(*results.values(), strict=True))
    with plot(f"Scores with 95% intervals. The axis stops at {FLOOR:g}.", ylabel="score") as shown:
        for index, player in enumerate(players):
            score, low, high = np.array([(one.score, *(one.score_interval or (None, None))) for one in player], float).T
            places = np.arange(len(player)) + 0.8 * (index + 0.5) / len(players) - 0.4
            shown.axes.bar(places, score, 0.8 / len(players), color=COLOURS[index], label=player[0].policy)
            shown.axes.vlines(places, low, high, color="#222222", linewidth=1)
        shown.axes.set_xticks(range(len(results)), list(results))
        shown.axes.set_ylim(max(shown.axes.get_ylim()[0], FLOOR), max(shown.axes.get_ylim()[1], 1))
        shown.legend()
    text = (
        "The same agent, without further training. The baselines and the reference are worked out afresh for "
        "each shift."
    )
    notes = [f"{name}: {SHIFTS[name]}; {results[name][0].episodes:,} episodes." for name in results if name in SHIFTS]
    return Section("Under change", text, shift_table(results), [shown], [*notes, *skipped])
