"""The report on an audit."""

import numpy as np

from flexgym.analysis.audits.audit import Audit
from flexgym.core.chart import COLOURS
from flexgym.report.page import Page, Section, plot
from flexgym.support.tables import Table, between, figure


def audit_page(name: str, audit: Audit) -> Page:
    tiles = [
        ("Exploitable", "yes" if audit.exploitable else "not found", f"{audit.method} search"),
        ("Gain from the lie", figure(audit.gain), between(audit.gain_interval, audit.gain)),
        ("Payoff from the truth", figure(audit.truthful_payoff), audit.agent),
    ]
    plots = []
    for label, (positions, payoffs) in audit.curves.items():
        with plot(
            f"The payoff of {audit.agent}, while the others tell the truth.", xlabel=label, ylabel="mean payoff"
        ) as shown:
            shown.axes.plot(positions, payoffs, color=COLOURS[0], marker=".")
            shown.axes.axhline(audit.curve_level, color=COLOURS[5], linestyle="--", label="the truth")
            shown.legend()
        plots.append(shown)
    text = "Drawn on the search's own episodes, so the figures may differ a little from the measured gain."
    sections = [Section("Payoff against report", text, plots=plots)]
    if audit.lie is not None:
        with plot(f"The lie of {audit.agent}.", xlabel=audit.lie["unit"]) as shown:
            for offset, key, colour in ((-0.2, "truth", COLOURS[5]), (0.2, "report", COLOURS[2])):
                shown.axes.bar(np.arange(len(audit.lie[key])) + offset, audit.lie[key], 0.4, color=colour, label=key)
            shown.legend()
        sections.append(Section("The lie", plots=[shown]))
    facts = {
        "Game": audit.game,
        **audit.to_dict()["options"],
        "Measured on": f"{audit.episodes:,} episodes from seed {audit.first_seed}",
    }
    table = Table(["Setting", "Value"], [[key, str(value)] for key, value in facts.items()], words=2)
    sections.append(Section("Set-up and data", audit.description, table, notes=audit.notes))
    return Page(f"Audit of {name}", audit.verdict, sections, tiles)
