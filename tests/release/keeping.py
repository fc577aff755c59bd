"""What a user of a release does and keeps. scripts/store_release.py runs this on that release's code.

The functions that give values are run again on today's code, so they use the public interface alone.
"""

import contextlib
import inspect
import io
import json
import pickle
import shutil
import signal
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO, SAC

import flexgym
from flexgym.cli import app, main

VARIANTS = {
    "DeadlineSupply": {"allocation": "fixed", "horizon": 7, "supply": "wind"},
    "RateSupply": {"services": [[5, 2], [3, 1]], "horizon": 4, "day_ahead": [1, 0, 0, 1]},
    "DeadlineReport": {"utility": "concave", "min_value": 0.3},
    "NonPreemptive": {"whole": True, "n_types": 3, "horizon": 8},
    "HouseholdReport": {"payment": "marginal"},
    "DeadlineSupplySpot": {"prices_published": True, "split": "storm"},
    "RateSupplySpot": {"prices_published": True, "demand_scale": 1.5},
    "ChargingLot": {"prices_published": True, "peak_charge": 0.05, "n_chargers": 5, "site_limit": 4, "first_hour": 0},
    "DeadlineArrivals": {"objective": "profit"},
    "Battery": {"prices_published": True, "monthly_peak_charge": 2.0, "days": 2},
    "DeadlineMarket": {"price_takers": True, "pricing": "steep"},
    "AncillaryMarket": {"pricing": "marginal", "n_agents": 3},
    "HouseholdMarket": {"payment": "marginal"},
}
SMALL = "format = 1\n[{}]\nhidden = [8, 8]\nn_envs = 16\nbatch_size = 128\nvalidation_episodes = 8\n"
RUNS = {"mlp": ("RateSupply", "ppo"), "shared": ("NonPreemptive", "ppo"), "sac": ("DeadlineReport", "sac")}
STEPS, EPISODES = 2304, 12
SWEEP = 'format = 1\ntasks = ["DeadlineSupply"]\nseeds = [0, 1]\nsteps = 100\nepisodes = 12\n[ppo]\nhidden = [8]\n'
TUNE = ["tune", "RateSupply", "--set", "horizon=2", "--reward", "plain", "--steps", 12_000, "--workers", 1]
PERIOD = ["--start", "2021-03-27", "--end", "2021-04-02", "--set", "monthly_peak_charge=3", "--set", "step_minutes=60"]
BENCHMARK = {"tasks": ["RateSupply", "FleetSmall"], "seeds": 2, "workers": 1}
BACKTESTS = {"Battery": ["rule", "dp", "idle"], "ChargingLot": ["rule", "edf", "solar_first"]}


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*map(str, words), "--json"]) == 0
    return json.loads(out.getvalue())


def trajectory(env_id, options):
    """Two seeded episodes of random actions: every observation and reward, and the last step's info."""
    game, generator, seen, rewards = not env_id.startswith("flexgym/"), np.random.default_rng(0), [], []
    env = flexgym.make_parallel(env_id, **options) if game else gym.make(env_id, **options)
    for seed in (3, None):
        seen.append(env.reset(seed=seed)[0])
        ended = False
        while not ended:
            if game:
                action = {agent: generator.uniform(-1, 1, env.action_space(agent).shape) for agent in env.agents}
            else:
                action = generator.uniform(-1, 1, env.action_space.shape)
            observation, reward, ended, _, info = env.step(action)
            ended, info = (not env.agents, info["agent_0"]) if game else (ended, info)
            seen.append(observation)
            rewards.append(reward)
    if game:
        seen, rewards = ([list(step.values()) for step in part] for part in (seen, rewards))
    return {"observations": np.array(seen), "rewards": np.array(rewards), **{f"info {k}": v for k, v in info.items()}}


def interface():
    """The arguments of every public function, and the flags of every command."""
    import typer

    def flags(group, prefix):
        for name, one in group.commands.items():
            yield prefix + name, [flag for parameter in one.params for flag in parameter.opts if flag.startswith("-")]
            yield from flags(one, f"{prefix}{name} ") if hasattr(one, "commands") else ()

    functions = {name: getattr(flexgym, name) for name in flexgym.__all__}
    return {
        **dict(flags(typer.main.get_command(app), "flexgym ")),
        **{name: list(inspect.signature(one).parameters) for name, one in functions.items() if inspect.isfunction(one)},
    }


def _keep_envs():
    cases, arrays, returns = [], {}, {}
    for task in command("list"):
        for options in ({}, {"reward": "regret"}, *filter(None, [VARIANTS.get(task["name"])])):
            arrays |= {f"{len(cases)} {name}": values for name, values in trajectory(task["id"], options).items()}
            cases.append([task["id"], options])
        if task["id"].startswith("flexgym/"):
            returns[task["id"]] = {
                name: flexgym.evaluate(name, task["id"], 4).mean_return for name in task["baselines"]
            }
    np.savez_compressed("trajectories.npz", **arrays)
    Path("spec.json").write_text(gym.make("flexgym/RateSupply-v0", n_services=5).spec.to_json())
    return {"cases": cases, "returns": returns}


def _keep_runs():
    scores = {}
    for name, (task, algorithm) in RUNS.items():
        Path(f"{name}.toml").write_text(SMALL.format(algorithm))
        flags = [task, "--algo", algorithm, "--steps", STEPS, "--config", f"{name}.toml"]
        scores[name] = command("run", *flags, "--episodes", EPISODES, "--out", name)["mean_return"]
        kind = PPO if algorithm == "ppo" else SAC
        update = kind.train

        def interrupted(model, *arguments, update=update, **named):
            update(model, *arguments, **named)
            if model.num_timesteps > STEPS // 2:
                signal.raise_signal(signal.SIGINT)

        kind.train = interrupted
        assert main(["train", *map(str, flags), "--out", f"{name}-interrupted"]) == 130
        kind.train = update
    Path("sweep.toml").write_text(SWEEP)
    command("sweep", "sweep.toml", "--out", "sweep", "--only", "*[0s]")
    model = PPO("MlpPolicy", gym.make("flexgym/RateSupply-v0"), policy_kwargs={"net_arch": [8]}, n_steps=64, seed=0)
    model.learn(64).save("own.zip")
    return {"runs": scores, "own": flexgym.evaluate(model, "RateSupply", EPISODES).mean_return}


def backtest(task, folder):
    policies = [word for name in BACKTESTS[task] for word in ("--policy", name)]
    return command("backtest", task, *PERIOD, *policies, "--out", folder)


def _keep_studies():
    """Backtests, a tuning folder, a dataset and a benchmark's folder."""
    for task in BACKTESTS:
        backtest(task, f"backtest-{task}")
    command(*TUNE, "--trials", 2, "--out", "tuning")
    command("dataset", "RateSupply", "--policy", "even", "--episodes", 3, "--out", "datasets", "--id", "kept-v0")
    flexgym.benchmark("random", "benchmark", **BENCHMARK)


def pickled_objects():
    """Results and envs that a user may have pickled. Each comes with a function that gives a figure from it."""
    period = {"start": "2021-03-27", "end": "2021-03-28"}
    return {
        "result": (lambda: flexgym.evaluate("even", "RateSupply", EPISODES), lambda result: result.score),
        "comparison": (lambda: flexgym.compare(["even"], "RateSupply", EPISODES), lambda found: found["even"].score),
        "backtest": (lambda: flexgym.backtest(["rule"], "Battery", **period), lambda found: found["rule"].bill),
        "benchmark": (lambda: flexgym.benchmark(Path("benchmark")), lambda table: table.iqm),
        "env": (lambda: gym.make("flexgym/DeadlineSupply-v0"), _first_reward),
        "vector env": (lambda: gym.make_vec("flexgym/RateSupply-v0", 2, reward="regret"), _first_reward),
    }


def _first_reward(env):
    env.reset(seed=5)
    return float(np.sum(env.step(np.full(env.action_space.shape, 0.5, np.float32))[1]))


def _keep_pickles():
    figures = {}
    Path("pickles").mkdir()
    for name, (make, figure_of) in pickled_objects().items():
        content = pickle.dumps(make())
        Path("pickles", f"{name}.pkl").write_bytes(content)
        figures[name] = figure_of(pickle.loads(content))
    return {"pickles": figures}


if __name__ == "__main__":
    source = Path(sys.argv[1])
    assert Path(flexgym.__file__).is_relative_to(source)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    _keep_studies()
    facts = {**_keep_pickles(), **_keep_runs(), **_keep_envs(), "interface": interface()}
    Path("facts.json").write_text(json.dumps(facts))
    for folder in ("docs", "examples", "configs"):
        shutil.copytree(source / folder, folder, ignore=shutil.ignore_patterns("images", "__pycache__"))
    shutil.copy(source / "README.md", ".")
