"""Score Fleet's baselines and agents at 10, 100 and 1,000 chargers, and write results/fleet.json.

Usage: python scripts/fleet_sizes.py

The shipped agents were trained on 100 chargers. Two more are trained here by the same recipe, into results/runs:
one on 10 chargers, and one without a limit.
"""

from held_out import FORMAT, RESULTS, trained

from flexgym.scoring.intervals import ratio_interval
from flexgym.scoring.trial import Trial
from flexgym.support.storage import write_json

CASES: dict[str, dict[str, object]] = {
    "10 chargers": {"n_chargers": 10},
    "100 chargers": {},
    "1,000 chargers": {"n_chargers": 1000},
    "100, no limit": {"site_limit": "none"},
}
POLICIES = ("dp", "mpc", "rule", "least_laxity", "pretrained_plain", "pretrained")
EPISODES = 1000


def main() -> None:
    small = trained("Fleet-10", "Fleet", 0, {"n_chargers": 10})
    unlimited = trained("Fleet-unlimited", "Fleet", 0, {"site_limit": "none"})
    figures: dict[str, dict[str, object]] = {}
    for case, options in CASES.items():
        trial = Trial("Fleet", options, EPISODES)
        # The shipped agents refuse another limit by name, so they are opened at the defaults.
        players = {name: Trial("Fleet", {}, 1).resolve(name) if "pretrained" in name else name for name in POLICIES}
        returns = {"Perfect foresight": trial.hindsight}
        returns |= {name: trial.play(player).returns for name, player in players.items()}
        returns["The plain recipe on 10 chargers"] = trial.play(small).returns
        returns["The plain recipe without a limit"] = trial.play(unlimited).returns
        naive = trial.play("naive").returns
        room = trial.reference - naive
        figures[case] = {}
        for name, own in returns.items():
            assert own is not None
            interval = ratio_interval(own - naive, room, trial.clusters)
            figures[case][name] = {"score": trial.ratio(own.mean()), "score_interval": interval}
        print(case, figures[case], flush=True)
    write_json(RESULTS / "fleet.json", {"format": FORMAT, "figures": figures})


if __name__ == "__main__":
    main()
