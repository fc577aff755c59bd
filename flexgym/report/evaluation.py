"""The report on one agent."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from flexgym.core.chart import COLOURS, Chart
from flexgym.report import scores
from flexgym.report.chains import chain_sections
from flexgym.report.page import Page, Plot, Section, credits_of, plot
from flexgym.scoring.result import Result, certainty, method, money, nash_conv_of, regret_name, score_table
from flexgym.scoring.trial import Trial
from flexgym.support.tables import Table, between, figure, priced

AGENT = COLOURS[0]
OTHER = COLOURS[5]
BEST = "#222222"
SAVINGS = (
    "For each episode; above 0 is better. The penalty is this task's own price on energy that comes late or never, and "
    "no bill would show it."
)


def evaluation_page(
    trial: Trial,
    policy: object,
    results: Sequence[Result],
    curve: Sequence[Mapping[str, Any]] = (),
    facts: Mapping[str, str] | None = None,
) -> Page:
    """`results` begins with the policy's own, and goes on with the baselines'."""
    own = results[0]
    lead = scores.lead(own, trial.entry.summary)
    if own.training_reward:
        lead += f" It was trained with the {own.training_reward} reward and is scored with the plain one."
    rivals = [one for one in results[1:] if one.policy in (trial.task.naive, *own.savings)]
    spread = regret_spread([own, *rivals])

    sections = [Section("Scores", method(own), score_table(results, trial.roles))]
    if own.payoffs:
        sections.append(Section("The agents", "Means for an episode.", scores.agent_table(own)))
    if own.savings:
        sections.append(Section("Savings", SAVINGS, scores.saving_table(results)))
    if curve:
        curves = [_learning_curve(curve, own), spread]
        if curve[-1]["nash_conv"] is not None:
            curves.insert(0, _nash_conv_curve(curve))
        sections.append(Section("Learning and regret", plots=curves))
    else:
        sections.append(Section("Regret", plots=[spread]))
    sections += chain_sections(trial, [(policy, own)], results)
    sections.append(episode_section(trial, [(policy, own)]))
    if own.metrics:
        sections.append(Section("Metrics", table=scores.metric_table(results)))
    table = Table(["Setting", "Value"], list(facts.items()), words=2) if facts else None
    sections.append(Section("Set-up and data", table=table, notes=own.notes))
    return Page(f"{own.policy} on {trial.entry.name}", lead, sections, _tiles(own), credits_of(trial.task))


def _tiles(own: Result) -> list[tuple[str, str, str]]:
    size = money(own)
    regret = priced(f"{regret_name(own)} per episode", own.currency)
    tiles = [
        ("Welfare score" if own.payoffs else "Score", figure(own.score, 1), between(own.score_interval, 1)),
        (regret, figure(own.regret, size), between(own.regret_interval, size)),
    ]
    tiles += [_saving_tile(name, saving, own) for name, saving in own.savings.items()]
    if own.deviation:
        tiles.insert(0, ("NashConv", nash_conv_of(own).partition(" ")[0], certainty(own)))
    reference = f"{own.reference}: {figure(own.reference_return, size)}"
    tiles.append((priced("Mean return", own.currency), figure(own.mean_return, size), reference))
    return tiles


def _saving_tile(name: str, saving: Mapping[str, Any], own: Result) -> tuple[str, str, str]:
    size = money(own)
    if "bill" not in saving:
        label = priced(f"Saving against {name}", own.currency)
        return label, figure(saving["mean"], size), between(saving["interval"], size)
    detail = f"{between(saving['bill_interval'], size)}. Penalty saved: {figure(saving['penalty'], size)}"
    return priced(f"Bill saved against {name}", own.currency), figure(saving["bill"], size), detail


def _learning_curve(curve: Sequence[Mapping[str, Any]], own: Result) -> Plot:
    key = "mean_return" if curve[-1]["score"] is None else "score"
    top, bottom = (1, 0) if key == "score" else (curve[-1]["reference_return"], curve[-1]["naive_return"])
    steps = np.array([point["steps"] for point in curve]) / 1e6
    values = np.array([point[key] for point in curve])
    caption = "Learning on validation days. The circled checkpoint is the one that was kept and scored."
    with plot(caption, xlabel="million steps", ylabel=key.replace("_", " ")) as result:
        axes = result.axes
        axes.axhline(top, color=BEST, linestyle="--", linewidth=1, label=own.reference)
        axes.axhline(bottom, color=OTHER, linestyle=":", label="naive")
        axes.plot(steps, values, color=AGENT, marker=".", label=own.policy)
        kept = [point["kept"] for point in curve]
        axes.scatter(steps[kept], values[kept], s=110, facecolors="none", edgecolors=AGENT)
        if key == "score" and values.max() > 0:
            axes.set_ylim(max(min(values.min(), 0), -0.5) - 0.05, max(values.max(), 1) + 0.05)
        result.legend()
    return result


def _nash_conv_curve(curve: Sequence[Mapping[str, Any]]) -> Plot:
    steps = np.array([point["steps"] for point in curve]) / 1e6
    values = np.array([point["nash_conv"] for point in curve])
    caption = "NashConv on validation days, from a brief search. The checkpoint with the least was kept."
    with plot(caption, xlabel="million steps", ylabel="NashConv") as result:
        result.axes.plot(steps, values, color=AGENT, marker=".")
        kept = [point["kept"] for point in curve]
        result.axes.scatter(steps[kept], values[kept], s=110, facecolors="none", edgecolors=AGENT)
        result.axes.set_yscale("log" if values.min() > 0 else "linear")
    return result


def regret_spread(shown: Sequence[Result]) -> Plot:
    name = regret_name(shown[0]).lower()
    caption = f"The spread of {name}: the share of episodes at or below each amount."
    with plot(caption, xlabel=f"{name} in one episode", ylabel="share of episodes") as result:
        for other, colour in zip(shown, cycle((AGENT, COLOURS[2], COLOURS[1], *COLOURS[3:]))):
            result.axes.ecdf(other.regrets, color=colour, label=other.policy)
        result.axes.set_ylim(0, 1.02)
        result.legend()
    return result


def episode_section(trial: Trial, agents: Sequence[tuple[object, Result]]) -> Section:
    """Show the episode with the median lead of the reference over the naive baseline: a choice blind to the agent."""
    task = trial.task
    own = agents[0][1]
    lead = trial.reference - trial.play(task.naive).returns
    episode = int(np.argsort(lead, kind="stable")[len(lead) // 2])
    other = task.reference if own.reference != "bound" else task.rival or task.naive
    players = [
        *((one.policy, policy, trial.reference[episode] - one.regrets[episode]) for policy, one in agents),
        (other, other, trial.play(other).returns[episode]),
    ]
    plots = [
        chart_plot(trial.chart(player, episode), name, f"{name}: return {figure(earned, money(own))}.")
        for name, player, earned in players
    ]
    for pair in zip(*(result.figure.axes for result in plots), strict=True):
        limits = [limit for axes in pair for limit in axes.get_ylim()]
        for axes in pair:
            axes.set_ylim(min(limits), max(limits))
    text = f"Episode {episode}, chosen because the naive baseline's loss in it is the median."
    return Section("One episode", text, plots=plots)


def chart_plot(chart: Chart, title: str, caption: str) -> Plot:
    with plot(caption, (5.2, 3.9), title=title) as result:
        for axes in chart.draw(result.axes)[1:]:
            axes.grid(False)
        result.legend()
    return result
