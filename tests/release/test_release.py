"""Today's code opens, resumes and reproduces what each release stored, and runs what that release documented."""

import json
import lzma
import pickle
import shutil
import zipfile
from itertools import accumulate
from operator import or_
from pathlib import Path

import gymnasium as gym
import keeping
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import PAGES, ROOT
from pages import EXAMPLES, has_blocks_of, run_example, run_page
from stable_baselines3 import PPO, SAC

import flexgym
from flexgym.released import MOVED

RELEASES = sorted((Path(__file__).parent / "stored").glob("*.zip"))


def near(value):
    return pytest.approx(value, rel=1e-4, abs=1e-6)


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.stem)
def stored(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture
def facts(stored):
    return json.loads((stored / "facts.json").read_text())


def test_every_id_and_game_repeats_its_trajectories(stored, facts):
    with np.load(stored / "trajectories.npz") as saved:
        for number, (env_id, options) in enumerate(facts["cases"]):
            now = keeping.trajectory(env_id, options)
            for key in (key for key in saved if key.startswith(f"{number} ")):
                # A regret reward may come from an iterative solver. Its sum over an episode is tested as exact.
                slack = 1e-3 if options.get("reward") == "regret" and key.endswith("rewards") else 1e-6
                ours, what = now[key.partition(" ")[2]], f"{env_id} {options}: {key}"
                np.testing.assert_allclose(ours, saved[key], rtol=1e-6, atol=slack, err_msg=what)


def test_every_baseline_earns_what_it_did(facts):
    corrected = {  # tests/scoring/test_mpc.py pins what these earn
        ("flexgym/Battery-v0", "mpc"): "its forecast took no note of how the present price stood",
        ("flexgym/ChargingLot-v0", "mpc"): "it took the mean of first steps that are each all or nothing",
        ("flexgym/DeadlineSupplySpot-v0", "mpc"): "its median first step took no note of how much was at stake",
        ("flexgym/DeadlineSupplyMarkov-v0", "mpc"): "it took the mean supply for sure",
    }
    for env_id, stored in facts["returns"].items():
        returns = {name: value for name, value in stored.items() if (env_id, name) not in corrected}
        returns.pop("random")  # it takes its seed from the last bit of every observation
        assert {name: flexgym.evaluate(name, env_id, 4).mean_return for name in returns} == near(returns), env_id


@pytest.mark.parametrize("name", keeping.RUNS)
def test_a_finished_run_scores_as_it_did(stored, facts, name, cli):
    task, algorithm = keeping.RUNS[name]
    for policy in (name, f"{name}/agent.npz", f"{name}/best.zip"):
        result = cli.json("evaluate", task, "--policy", stored / policy, "--episodes", keeping.EPISODES)
        assert result["mean_return"] == near(facts["runs"][name])
    model = (PPO if algorithm == "ppo" else SAC).load(stored / name / "best.zip")
    assert flexgym.evaluate(model, task, keeping.EPISODES).mean_return == near(facts["runs"][name])
    assert json.loads((stored / name / "scores.json").read_text()).keys() - {"baselines"} <= result.keys()


@pytest.mark.parametrize("name", keeping.RUNS)
def test_an_interrupted_run_resumes(stored, name, cli):
    folder = Path(shutil.copytree(stored / f"{name}-interrupted", "run"))
    before = json.loads((folder / "progress.json").read_text())
    assert not before["finished"]
    assert cli.json("train", "--resume", folder)["steps"] >= keeping.STEPS > before["curve"][-1]["steps"]
    assert json.loads((folder / "progress.json").read_text())["curve"][: len(before["curve"])] == before["curve"]


def test_a_sweep_keeps_its_scores_and_goes_on(stored, cli):
    shutil.copytree(stored / "sweep", "sweep")
    scores = {path: path.read_bytes() for path in Path("sweep/scores").iterdir()}
    done = cli.json("sweep", stored / "sweep.toml", "--out", "sweep")
    assert (done["skipped"], done["failed"]) == (2, {})
    assert [run["seed"] for run in done["runs"] if run["reward"]] == [0, 1]
    assert {path: path.read_bytes() for path in scores} == scores


def kept(stored, name):
    if not (stored / name).exists():
        pytest.skip(f"this release had no {name}")
    return stored / name


def assert_holds(now, then, place):
    """Every stored field is still there, with its value. Notes may be reworded."""
    if isinstance(then, dict):
        for name in then.keys() - {"notes"}:
            assert_holds(now[name], then[name], f"{place}.{name}")
    elif isinstance(then, list):
        for index, (ours, theirs) in enumerate(zip(now, then, strict=True)):
            assert_holds(ours, theirs, f"{place}[{index}]")
    else:
        assert now == (near(then) if isinstance(then, float) else then), place


@pytest.mark.parametrize("task", keeping.BACKTESTS)
def test_a_backtest_gives_the_bills_and_files_that_it_did(stored, task, tmp_path):
    folder = kept(stored, f"backtest-{task}")
    now = keeping.backtest(task, tmp_path / "now")
    assert_holds(now, json.loads((folder / "backtest.json").read_text()), task)
    for path in folder.glob("*.csv"):
        then, table = pd.read_csv(path), pd.read_csv(tmp_path / "now" / path.name)
        table = table[table["policy"].isin(then["policy"])].reset_index(drop=True)
        pd.testing.assert_frame_equal(table[then.columns], then, rtol=1e-4, atol=1e-6, check_dtype=False)


def test_a_search_keeps_its_trials(stored, cli):
    shutil.copytree(kept(stored, "tuning"), "tuning")
    before = [json.loads(path.read_text())["score"] for path in sorted(Path("tuning/scores").glob("*.json"))]
    done = cli.json(*keeping.TUNE, "--trials", 2, "--out", "tuning")
    assert [trial["score"] for trial in done["trials"]] == before


def test_a_dataset_recovers_its_env_and_replays(stored, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(kept(stored, "datasets")))
    dataset = minari.load_dataset("kept-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    [facts] = dataset.storage.get_episode_metadata([0])
    np.testing.assert_equal(env.reset(seed=int(facts["seed"]))[0], episode.observations[0])
    assert [env.step(action)[1] for action in episode.actions] == near(list(episode.rewards))


def test_a_benchmark_opens_with_its_scores(stored, cli):
    folder = kept(stored, "benchmark")
    runs = json.loads((folder / "benchmark.json").read_text())["runs"]
    table = flexgym.benchmark(folder)
    assert table.scores.ravel().tolist() == [run["outcome"]["score"] for run in runs]
    assert table.scores == near(flexgym.benchmark("random", "now", **keeping.BENCHMARK).scores)


@pytest.mark.parametrize("name", keeping.pickled_objects())
def test_a_pickle_loads_and_works(stored, facts, name):
    _, figure_of = keeping.pickled_objects()[name]
    loaded = pickle.loads((kept(stored, "pickles") / f"{name}.pkl").read_bytes())
    assert figure_of(loaded) == near(facts["pickles"][name])


def test_a_users_own_zip_and_spec_load(stored, facts, cli):
    model = PPO.load(stored / "own.zip")
    assert model.action_space.sample() in model.action_space
    result = cli.json("evaluate", "RateSupply", "--policy", stored / "own.zip", "--episodes", keeping.EPISODES)
    assert result["mean_return"] == near(facts["own"])
    spec = EnvSpec.from_json((stored / "spec.json").read_text())
    first = gym.make("flexgym/RateSupply-v0", n_services=5).reset(seed=1)[0]
    np.testing.assert_equal(gym.make(spec).reset(seed=1)[0], first)
    np.testing.assert_equal(gym.make_vec(spec, 2).reset(seed=1)[0][0], first)


def test_every_function_and_command_takes_what_it_took(facts):
    now = keeping.interface()
    for name, arguments in facts["interface"].items():
        assert set(arguments) <= set(now[name]), name
        if not name.startswith("flexgym "):
            assert [one for one in now[name] if one in arguments] == arguments, name


@pytest.mark.parametrize("old", MOVED)
def test_an_old_module_name_leads_to_the_new_module(old):
    assert flexgym.registry.load(f"{old}:__name__") == MOVED[old]


@pytest.mark.slow
def test_the_documented_examples_run(stored, cli, monkeypatch, tmp_path, brief_search):
    """A page whose blocks all stand in one page of today, to the letter and in order, is left to tests/docs."""
    for page in (stored / "README.md", *sorted(stored.glob("docs/**/*.md"))):
        if not any(has_blocks_of(present, page) for present in PAGES):
            (tmp_path / page.stem).mkdir(exist_ok=True)
            with monkeypatch.context() as patch:
                patch.chdir(tmp_path / page.stem)
                run_page(page, cli, patch)
    for name in EXAMPLES.keys() & {path.name for path in (stored / "examples").iterdir()}:
        if (stored / "examples" / name).read_text() != (ROOT / "examples" / name).read_text():
            run_example(stored / "examples", name, tmp_path)


def test_the_shipped_configs_still_load(stored, cli):
    from flexgym.stored.recipes import read_config, resolve
    from flexgym.sweeps.plans import read_jobs

    for path in stored.glob("configs/recipes/*.toml"):
        task = {"default": "RateSupply", "independent": "DeadlineMarket-v1"}.get(path.stem, path.stem)
        assert resolve(task, read_config(path)).steps > 0
    assert all(read_jobs(path) for path in stored.glob("configs/sweeps/*.toml"))
    assert all(cli.json("solve", path)["market"] == path.stem for path in stored.glob("configs/problems/*.toml"))


def test_the_released_recipes_are_still_an_edition(stored):
    from flexgym.storage import shipped
    from flexgym.stored.recipes import EDITIONS, Config, read_config, resolve

    def fields(path):
        return read_config(path).model_dump(exclude_unset=True)

    def kept_by(files):
        """A table for a new algorithm changes no run."""
        for path in stored.glob("configs/recipes/*.toml"):
            released = fields(path)
            now = {name: value for name, value in fields(files[path.stem]).items() if name in released or name != "apg"}
            if now != released:
                return False
        return True

    editions = accumulate(map(shipped, EDITIONS), or_)
    assert any(map(kept_by, editions))
    for settings in ({"n_envs": 6}, {"ent_coef": 0.01}, {"compress": True}, {"copies": 1}):
        assert not resolve("RateSupply", Config(options={"reward": "plain"}, ppo=settings)).conflict()


@pytest.mark.parametrize("game", ["DeadlineMarket", "AncillaryMarket"])
def test_a_released_sweep_of_a_game_keeps_its_recipe(game):
    from flexgym.stored.recipes import resolve

    assert resolve(game).keep == "nash_conv"
    assert "keep" not in resolve(game, edition=1).model_dump(exclude_defaults=True)


def test_backtests_that_820341b_pickled_keep_their_bills_and_their_reports(tmp_path):
    """The file holds, for each task, a backtest and the bills that it showed then."""
    content = lzma.decompress((Path(__file__).parent / "pickles" / "820341b-backtests.pkl.xz").read_bytes())
    for task, (backtest, bills) in pickle.loads(content).items():
        assert backtest.to_frame()["bill"].to_dict() == bills
        assert set(backtest.schedule["policy"]) == set(bills)
        assert f"{min(bills.values()):.2f}" in (backtest.save(tmp_path / task) / "report.html").read_text()
