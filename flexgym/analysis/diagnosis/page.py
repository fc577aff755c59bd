"""The page of a diagnosis, and the sentences with which it opens."""

import numpy as np

from flexgym.analysis.diagnosis.findings import WORST, Bands, Findings
from flexgym.core.chart import COLOURS
from flexgym.core.task import entry_names
from flexgym.report.page import Page, Plot, Section, credits_of, plot
from flexgym.scoring.intervals import student_errors
from flexgym.scoring.oracles.fleet import FleetOracle
from flexgym.support.tables import Table, between, figure, priced

AGENT = COLOURS[0]
BEST = "#222222"
COSTLIEST = 10
SHOWN_ENTRIES = 12  # of the state, in a row of the table
POINTS = 1500  # of a scatter plot
TOPS = {"exact": "the optimal policy", "hindsight": "perfect foresight", "bound": "the bound"}


def summary(found: Findings, policy: str) -> list[str]:
    """A few plain sentences. Steps are numbered from 0, as in the table."""
    top = TOPS[found.grading.kind]
    sentences = [f"{policy} loses nothing against {top}, within rounding."]
    if found.loses:
        low, high = (figure(end, found.regret) for end in found.regret_interval)
        sentences = [f"{policy} loses {figure(found.regret)} in an episode against {top} (95%: {low} to {high})."]
        sentences += _when(found)
        sentences.append(f"The worst {WORST:.0%} of all steps hold {found.worst_share:.0%} of the regret.")
        sentences += _where(found)
    if found.critic_error is not None and found.steps.critic is not None:
        bias = float((found.steps.critic - found.steps.values).mean())
        side = "high" if bias > 0 else "low"
        sentences.append(
            f"Its critic misses the value by {figure(found.critic_error)} (root mean square), and is too {side} by "
            f"{figure(abs(bias), found.critic_error)} on average."
        )
    return sentences


def _when(found: Findings) -> list[str]:
    steps = len(found.by_step)
    if steps == 1:
        return []
    worst = int(found.by_step.argmax())
    share = found.by_step[worst] / found.regret
    return [f"The costliest step is step {worst}, of steps 0 to {steps - 1}, with {share:.0%} of the regret."]


def _where(found: Findings) -> list[str]:
    if not found.entries or found.entries[0].explained < 0.01:
        return []
    bands = found.entries[0]
    worst = int(bands.regrets.argmax())
    low, high = bands.edges[worst]
    span = f"is {low:.3g}" if f"{low:.3g}" == f"{high:.3g}" else f"lies from {low:.3g} to {high:.3g}"
    cases = bands.counts[worst] / bands.counts.sum()
    share = bands.regrets[worst] * bands.counts[worst] / (bands.regrets @ bands.counts)
    return [
        f"Of the observation's entries, {bands.name} tells most about the regret: the {cases:.0%} of decisions in "
        f"which it {span} hold {share:.0%} of it."
    ]


def diagnosis_page(found: Findings, policy: str, task: str, reference: str, notes: list[str]) -> Page:
    sections = [Section("How the steps were graded", found.grading.meaning)]
    if found.loses:
        noun = found.decisions.noun
        states = f"The mean regret of a {noun}, in bands of each entry. Entries are in the units of the observation."
        beside = (
            f"What {reference} would have done in the states that the policy met. Actions run from -1 to 1. Several "
            "actions may be equally good, so a difference is not always a loss."
        )
        sections += [
            Section("When it loses", plots=[_by_step(found), _concentration(found)]),
            Section("In which states", states, plots=[_by_entry(found, bands) for bands in found.entries]),
            Section(f"Beside {reference}", beside, plots=_beside(found, policy, reference)),
            Section("The costliest decisions", _table_text(found), _costliest(found, reference)),
        ]
    if found.steps.critic is not None:
        text = (
            "A critic estimates what its own policy will earn. So even a perfect one lies below the value that graded "
            "the steps, by the regret that is still to come."
        )
        sections.append(Section("The critic", text, plots=_critic(found)))
    sections.append(Section("Notes", notes=notes))
    size = abs(found.regret) if found.loses else 1.0
    regret = (priced("Regret per episode", found.task.currency), figure(found.regret, size))
    tiles = [(*regret, between(found.regret_interval, size))]
    tiles.append(("Graded by", found.grading.kind, f"{len(found.steps.regrets):,} episodes"))
    if found.loses:
        tiles.append((f"In the worst {WORST:.0%} of steps", f"{found.worst_share:.0%}", "of the regret"))
    if found.critic_error is not None:
        tiles.append(("Critic's error", figure(found.critic_error), "root mean square"))
    lead = " ".join(summary(found, policy))
    return Page(f"Where {policy} loses on {task}", lead, sections, tiles, credits_of(found.task))


def _by_step(found: Findings) -> Plot:
    errors = student_errors(found.steps.regrets, found.clusters)
    low, high = found.by_step - errors, found.by_step + errors
    steps = np.arange(len(low))
    with plot(
        "The mean regret of each step, with Student's 95% intervals.", xlabel="step", ylabel="mean regret"
    ) as shown:
        shown.axes.bar(steps, found.by_step, color=AGENT)
        shown.axes.vlines(steps, low, high, color=BEST, linewidth=1 if len(steps) < 50 else 0.4)
        shown.axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return shown


def _concentration(found: Findings) -> Plot:
    shares = found.shares_of_worst
    counts = np.unique(np.geomspace(1, len(shares), 200).round().astype(int))
    caption = f"The share of the regret that lies in the costliest steps. The line marks the worst {WORST:.0%}."
    labels = {"xlabel": "costliest steps, % of all", "ylabel": "% of the regret", "xscale": "log", "ylim": (0, 102)}
    with plot(caption, **labels) as shown:  # type: ignore[arg-type]
        shown.axes.plot(100 * counts / len(shares), 100 * shares[counts - 1], color=AGENT)
        shown.axes.axvline(100 * WORST, color=BEST, linestyle=":", linewidth=1)
    return shown


def _by_entry(found: Findings, bands: Bands) -> Plot:
    caption = f"{bands.name} accounts for {bands.explained:.0%} of the variance of the regret."
    with plot(caption, xlabel=bands.name, ylabel=f"mean regret of a {found.decisions.noun}") as shown:
        shown.axes.plot(bands.centres, bands.regrets, color=AGENT, marker="o")
        shown.axes.set_ylim(bottom=min(bands.regrets.min(), 0))
    return shown


def _beside(found: Findings, policy: str, reference: str) -> list[Plot]:
    decisions = found.decisions
    name = decisions.action_names[found.telling_action]
    own = decisions.actions[:, found.telling_action]
    other = decisions.reference_actions[:, found.telling_action]
    plots = []
    for bands in found.entries[:3]:
        with plot(f"The mean of the action {name}, by {bands.name}.", xlabel=bands.name, ylabel=name) as shown:
            shown.axes.plot(bands.centres, bands.mean(own), color=AGENT, marker="o", label=f" {policy}"[:40])
            shown.axes.plot(bands.centres, bands.mean(other), color=BEST, marker="s", linestyle="--", label=reference)
            shown.legend(2)
        plots.append(shown)
    order = decisions.regrets[:POINTS].argsort()
    caption = f"The action {name} in {len(order):,} decisions. On the diagonal, the policy does what {reference} does."
    with plot(caption, xlabel=reference, ylabel=policy[:40], xlim=(-1.05, 1.05), ylim=(-1.05, 1.05)) as shown:
        shown.axes.axline((0, 0), slope=1, color=BEST, linewidth=0.6)
        dots = shown.axes.scatter(other[order], own[order], 9, decisions.regrets[order], cmap="viridis_r")
        shown.figure.colorbar(dots, label="regret")
    return [*plots, shown]


def _table_text(found: Findings) -> str:
    part = (
        "the charger that lost most" if isinstance(found.grading.oracle, FleetOracle) else "the entry that tells most"
    )
    return f"Each row has the action for {part}. Entries of the state that are 0 are left out."


def _costliest(found: Findings, reference: str) -> Table:
    steps = found.steps
    oracle = found.grading.oracle
    names = entry_names(found.task, "observation")
    leading = [bands.name for bands in found.entries]
    rows = []
    for place in steps.regrets.ravel().argsort()[::-1][:COSTLIEST]:
        episode, step = divmod(int(place), steps.regrets.shape[1])
        seen = dict(zip(names, steps.observations[episode, step].tolist(), strict=True))
        entry = found.telling_action
        if isinstance(oracle, FleetOracle):
            entry = int(
                oracle.item_regrets(steps.observations[episode, [step]], steps.actions[episode, [step]]).argmax()
            )
            own = f"charger[{entry}]."
            seen = {name.removeprefix(own): value for name, value in seen.items() if own in name or "." not in name}
        shown = sorted((name for name in seen if seen[name] and name != "clock"), key=lambda name: name not in leading)
        state = ", ".join(f"{name} {seen[name]:.3g}" for name in shown[:SHOWN_ENTRIES])
        actions = (f"{table[episode, step, entry]:.2f}" for table in (steps.actions, steps.reference_actions))
        regret = figure(steps.regrets[episode, step], steps.regrets.max())
        where = [state + ", ..." * (len(shown) > SHOWN_ENTRIES), entry_names(found.task, "action")[entry]]
        rows.append([*where, *actions, str(episode), str(step), regret])
    return Table(["State", "Action", "Policy", reference, "Episode", "Step", "Regret"], rows, words=2)


def _critic(found: Findings) -> list[Plot]:
    steps = found.steps
    assert steps.critic is not None
    picks = np.random.default_rng(0).permutation(steps.values.size)[:POINTS]
    with plot("The critic against the value, at a sample of the steps.", xlabel="value", ylabel="critic") as scatter:
        values = steps.values.ravel()[picks]
        scatter.axes.axline((values[0], values[0]), slope=1, color=BEST, linewidth=0.6)
        scatter.axes.scatter(values, steps.critic.ravel()[picks], 7, color=AGENT, alpha=0.5)
    to_come = steps.rewards[:, ::-1].cumsum(axis=1)[:, ::-1]
    with plot("Means over the episodes.", xlabel="step", ylabel="return still to come") as means:
        means.axes.plot(steps.values.mean(axis=0), color=BEST, linestyle="--", marker=".", label="value")
        means.axes.plot(to_come.mean(axis=0), color=COLOURS[2], marker=".", label="what the policy earned")
        means.axes.plot(steps.critic.mean(axis=0), color=AGENT, marker=".", label="critic")
        means.legend()
    return [scatter, means]
