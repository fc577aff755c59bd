import numpy as np
import pytest
import torch

import flexgym
from flexgym.core.batch import Batch
from flexgym.core.boundary import Boundary
from flexgym.core.making import make_task
from flexgym.data.arrivals import ARRIVAL, CHARGER, DEPARTURE, ENERGY, RATE
from flexgym.envs.site.charging_lot import ChargingLot
from flexgym.learners import trainer
from flexgym.learners.apg import play
from flexgym.learners.networks import SpannedActor
from flexgym.learners.replica import Replica
from flexgym.learners.variety import vary
from flexgym.stored.recipes import Config, resolve
from flexgym.stored.runs import Run

LOT = {"n_chargers": 6, "step_minutes": 60}
CIRCUITS = [{"chargers": [0, 1, 2], "limit": 5}, {"chargers": [0, 1], "limit": 3}, {"chargers": [3], "limit": 1}]
PRICES = (0.1 * np.sin(np.arange(24.0)) + 0.03).tolist()  # some are negative
SITES = pytest.mark.parametrize(
    "site",
    [{}, {"circuits": CIRCUITS, "step_minutes": 30}, {"prices": PRICES}, {"prices": PRICES, "peak_charge": 0.3}],
    ids=["usual", "circuits", "negative", "peak"],
)


def begun(size=32, **options):
    batch = Batch(make_task("ChargingLot", LOT | options), size)
    batch.seed(0, batch.rows)
    batch.start(batch.rows)
    return batch


def actor_for(task):
    torch.manual_seed(0)
    actor = SpannedActor(Replica(task).span, task.observation_size, task.action_size, task.items, 8, 8)
    actor.item_action.weight.data *= 100  # so that actions answer to what is seen
    return actor


@SITES
def test_the_copy_equals_the_kernel(site):
    batch, generator = begun(**site), np.random.default_rng(0)
    replica, state = Replica(batch.task), batch.state
    for now in range(batch.task.steps):
        stocks = torch.tensor(replica.stocks(state), dtype=torch.float32)
        np.testing.assert_allclose(replica.observe(state, now, stocks), batch.observe()[:, replica.columns], atol=2e-5)
        actions = generator.uniform(-1, 1, (batch.size, 6)).astype(np.float32)
        after, rewards = replica.advance(state, now, stocks, torch.from_numpy(actions))
        np.testing.assert_allclose(rewards, batch.advance(actions, batch.rows)[0], rtol=1e-4, atol=2e-5)
        row, car = np.nonzero(state.cars[..., ARRIVAL] == now + 1)
        left = replica.stocks(state)
        left[row, state.cars[row, car, CHARGER].astype(int)] = 0
        np.testing.assert_allclose(after, left, atol=2e-5)
    assert batch.returns.std() > 0


@SITES
def test_the_gradient_is_the_kernels_own_slope(site):
    batch = begun(**site)
    actor = actor_for(batch.task)
    play(Boundary(batch), Replica(batch.task), actor).mean().backward()
    slope = torch.nn.utils.parameters_to_vector(one.grad for one in actor.parameters())
    weights, earned = torch.nn.utils.parameters_to_vector(actor.parameters()).detach(), []
    for move in (1e-3, -1e-3):
        torch.nn.utils.vector_to_parameters(weights + move * slope / slope.norm(), actor.parameters())
        batch = begun(**site)
        for _ in range(batch.task.steps):
            batch.advance(batch.check(actor(torch.from_numpy(batch.observe())).detach().numpy()), batch.rows)
        earned.append(batch.returns.mean())
    assert (earned[0] - earned[1]) / 2e-3 == pytest.approx(float(slope.norm()), rel=0.02)


def test_the_span_serves_every_car_where_the_site_can():
    batch = begun(site_limit=100, step_minutes=30)
    actor = actor_for(batch.task)
    actor.item_action.bias.data.fill_(-1000)
    play(Boundary(batch), Replica(batch.task), actor)
    totals = dict(zip(batch.task.flows, batch.totals.sum(axis=0), strict=True))
    assert totals["unmet_energy"] < 1e-4 * totals["requested_energy"]


def altered(task, alter):
    return ChargingLot(task.options, alter=alter)


def test_a_turned_day_keeps_to_its_own_data():
    task = make_task("ChargingLot", LOT | {"step_minutes": 30})
    other = altered(task, lambda days: days.turned(5, ["prices", "supply"]))
    np.testing.assert_allclose(other.supply, np.roll(task.supply, 10, axis=1))
    np.testing.assert_allclose(other.spot.table, np.roll(task.spot.table, 10, axis=1))


def test_a_remix_shuffles_the_prices_of_training_days_alone():
    task = make_task("ChargingLot", LOT)
    other, training = (
        altered(task, lambda days: days.remixed(np.random.default_rng(0), ["prices"])),
        task.days.splits["train"],
    )
    np.testing.assert_array_equal(other.supply, task.supply)
    np.testing.assert_array_equal(other.spot.table[~training], task.spot.table[~training])
    before, after = (one.spot.table[training].tolist() for one in (task, other))
    assert before != after
    assert sorted(before) == sorted(after)


def test_varied_days_are_longer_and_heavier_and_every_car_is_played():
    batch = begun(size=200, step_minutes=30)
    before = batch.state.cars.copy()
    batch.state.cars[:] = cars = vary(before, 6, 48, np.random.default_rng(0))[0]
    batch.task.open(batch.state, batch.rows, batch.day)
    for _ in range(48):
        batch.advance(np.zeros((200, 6), np.float32), batch.rows)
    requested = batch.totals[:, batch.task.flows.index("requested_energy")]
    np.testing.assert_allclose(requested, cars[..., ENERGY].sum(axis=1))
    old, new = (one[one[..., DEPARTURE] > 0] for one in (before, cars))
    assert 0.8 * len(old) < len(new) <= len(old)
    assert (new[:, ENERGY] <= new[:, RATE] * (new[:, DEPARTURE] - new[:, ARRIVAL])).all()
    assert new[:, ENERGY].mean() > 1.4 * old[:, ENERGY].mean()
    assert np.mean(new[:, DEPARTURE] - new[:, ARRIVAL]) > 1.1 * np.mean(old[:, DEPARTURE] - old[:, ARRIVAL])
    assert len(set(new[:, ARRIVAL])) == 48


def test_it_learns_resumes_and_says_that_it_used_the_model(tmp_path):
    settings = {"n_envs": 32, "hidden": [8, 8], "validation_episodes": 40, "hourly": 0.8, "learning_rate": 0.03}
    config = Config(algorithm="apg", steps=12_000, options=LOT | {"step_minutes": 30, "prices": PRICES}, apg=settings)
    run = trainer.prepare(resolve("ChargingLot", config), tmp_path / "run")

    def stop(steps, score):
        if steps > 3000:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        trainer.finish(run, stop)
    trainer.finish(Run.open(run.folder))
    curve, zipped = run.progress().curve, flexgym.load(run.folder / "best.zip")
    assert curve[-1].score > curve[0].score + 0.02
    seen = flexgym.make_sb3_vec("ChargingLot", 64, seed=0, first_hour=12, **config.options)
    seen.reset()
    for _ in range(3):
        observations = seen.step(np.zeros((64, 6)))[0]
    actions = run.predict(observations)[0]
    assert (actions > -1).any()
    np.testing.assert_allclose(actions, zipped.predict(observations, deterministic=True)[0], atol=1e-4)
    for policy in (run, zipped):
        result = flexgym.evaluate(policy, "ChargingLot", 2)
        assert result.training_reward == "plain"
        assert any("model of the task's dynamics" in note for note in result.notes)


@pytest.mark.parametrize(
    ("task", "fields", "cause"),
    [
        ("RateSupply", {}, "only ChargingLot"),
        ("ChargingLot", {"options": {"reward": "regret"}}, "no use for the regret reward"),
        ("ChargingLot", {"apg": {"gamma": 0.9, "copies": 2}}, "no use for gamma, copies"),
        ("ChargingLot", {"apg": {"network": "mlp"}}, "network 'shared'"),
        ("ChargingLot", {"algorithm": "ppo", "ppo": {"remix": 0.5}}, "need apg"),
    ],
)
def test_what_it_cannot_do_is_refused_before_a_folder_is_made(task, fields, cause, tmp_path):
    with pytest.raises(flexgym.InputError, match=cause):
        trainer.prepare(resolve(task, Config(**{"algorithm": "apg"} | fields)), tmp_path / "run")
    assert not (tmp_path / "run").exists()
