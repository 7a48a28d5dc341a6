"""Files that earlier releases wrote or read, and the scores that they gave. Never change them: add a new folder."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import ROOT, run_json
from karma_experiments.case_study.scenario import load_scenario
from record_release import SCORES


@pytest.fixture(autouse=True)
def _among_the_files_of_a_release(_in_scratch_folder, release):
    shutil.copytree(ROOT / "tests/samples" / release, ".", dirs_exist_ok=True)


def written_by(*releases):
    """Run a test once for each of these folders in `samples`, in a copy of that folder."""
    return pytest.mark.parametrize("release", releases)


def releases_with(name):
    return sorted(path.parent.name for path in ROOT.glob(f"tests/samples/*/{name}"))


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def has_tighter_bound(today, released):
    """A tighter upper bound is a corrected result, so long as it is not below the exploitability."""
    bounds = [record["exploitability_upper_bound"] for record in (today, released)]
    return None not in bounds and today["exploitability"] <= bounds[0] < bounds[1]


def assert_keeps(today, released, place=""):
    """Today's record holds all that the released one does. Numbers may differ by another processor's rounding."""
    if isinstance(released, dict):
        for key in released:
            figure = released.get(key.removesuffix("_margin"))
            if isinstance(figure, float) and math.isnan(figure):
                continue  # A figure that the release could not give may be there today, with its margin.
            if key != "exploitability_upper_bound" or not has_tighter_bound(today, released):
                assert_keeps(today[key], released[key], f"{place}/{key}")
    elif isinstance(released, list):
        for index, pair in enumerate(zip(today, released, strict=True)):
            assert_keeps(*pair, f"{place}/{index}")
    elif isinstance(released, float):
        assert today == pytest.approx(released, rel=1e-6, abs=1e-9, nan_ok=True), place
    else:
        assert today == released, place


def stored_runs():
    return {path: path.read_bytes() for path in Path("sweep/runs").iterdir()}


@written_by("1")
def test_the_game_and_its_equilibrium():
    nash = kg.Equilibrium.load("equilibrium.npz")
    assert nash.game == kg.load_game("game.toml")
    assert nash.converged
    assert kg.evaluate(nash.policy, nash).regret == pytest.approx(nash.exploitability, abs=1e-9)
    assert kg.solve(nash.game).mean_cost == pytest.approx(nash.mean_cost, abs=1e-5)


@written_by("1")
def test_an_equilibrium_under_a_rule_of_ones_own():
    game = kg.load_game("game.toml").replace(auction={"payment": lambda bids, won: bids * won / 2})
    nash, stored = kg.Equilibrium.load("own_rule.npz", game), np.load("own_rule.npz")
    assert nash.converged
    for name in ("policy", "distribution", "value", "outcomes", "history"):
        np.testing.assert_allclose(getattr(nash, name), stored[name], 1e-12)


@written_by("1")
@pytest.mark.parametrize(
    ("model", "policy"),
    [("model.zip", "policy.npz"), *((f"models/{name}.zip", f"models/{name}.npz") for name in ("ppo", "a2c", "dqn"))],
)
def test_a_model_and_its_policy(model, policy):
    np.testing.assert_allclose(karma_agents.policy_table(model, "game.toml"), kg.load_policy(policy, "game.toml"), 1e-5)
    found = karma_agents.score(model, "game.toml")
    assert (found.known_game, found.estimated) == (True, False)
    assert found.regret == pytest.approx(karma_agents.score(policy, "game.toml").regret, rel=1e-5)


@written_by("1")
def test_a_run_folder_scores_as_its_record_says():
    record, nash = read_json("train/run.json"), kg.Equilibrium.load("train/equilibrium.npz")
    assert kg.load_game(record["game"]) == nash.game
    assert len(record["ranking"]) == 5
    for stored in record["ranking"]:
        found = karma_agents.score(f"train/policies/{stored.pop('bidder')}.npz", nash).to_dict()
        exact = [key for key in stored if "fairness" not in key]
        assert [found[key] for key in exact] == pytest.approx([stored[key] for key in exact], abs=1e-6)


@written_by("1")
def test_the_sweep_resumes_under_its_own_settings_and_is_kept_under_new_ones(capsys):
    before, plan = stored_runs(), Path("sweep.toml").read_text(encoding="utf-8")
    # The release's default. Today's shrinks with the steps, which makes another run.
    Path("sweep.toml").write_text(plan + "\nnum_envs = 1024\n", encoding="utf-8")
    assert run_json(capsys, "sweep", "sweep.toml", "--out", "sweep")["summary"][0]["runs"] == 1
    assert stored_runs() == before
    Path("sweep.toml").write_text(plan, encoding="utf-8")
    assert run_json(capsys, "sweep", "sweep.toml", "--out", "sweep")["summary"][0]["runs"] == 1
    assert stored_runs().items() >= before.items()


@written_by("1")
def test_the_scenario():
    scenario, wages = load_scenario(Path("scenario.toml"))
    assert (scenario.target_share, wages.mean()) == pytest.approx((0.35, 51_875 / 1800))


@written_by("30ffec0")
@pytest.mark.parametrize("algorithm", ["maskable_ppo", "ppo"])
def test_a_model_of_the_recipe_keeps_its_table_and_its_score(algorithm):
    table = karma_agents.policy_table(f"{algorithm}.zip", "game.toml")
    np.testing.assert_allclose(table, kg.load_policy(f"{algorithm}.npz", "game.toml"), 1e-5)
    found = karma_agents.score(f"{algorithm}.zip", "game.toml")
    assert found.regret == pytest.approx(read_json("regrets.json")[algorithm], rel=1e-5)


@written_by("30ffec0")
@pytest.mark.parametrize("algorithm", ["maskable_ppo", "ppo"])
def test_a_model_of_the_recipe_can_be_trained_further(algorithm):
    """This calls on the schedule and the rollout buffer that the file pickles, which a score does not."""
    saved = karma_agents.load_model(f"{algorithm}.zip")
    model = type(saved).load(f"{algorithm}.zip", env=karma_agents.make_vec_env("game.toml", saved.n_envs))
    model.learn(2 * saved.n_envs * saved.n_steps)
    assert model.lr_schedule(0.5) == pytest.approx(0.12 * 0.5**2)
    assert not model.policy.action_net.weight.equal(saved.policy.action_net.weight)


@written_by("30ffec0")
def test_independent_learners_keep_their_scores():
    policies = karma_agents.Policies.load("policies.npz", "game.toml")
    found = karma_agents.score_population(policies, "game.toml", finite=False)
    assert found.regrets == pytest.approx(read_json("regrets.json")["policies"], rel=1e-5)


RECORDED = releases_with("scores.json")
"""The releases whose folder `record_release.py` wrote in full."""


@pytest.mark.parametrize(
    ("release", "case"),
    [(release, case) for release in RECORDED for case in read_json(ROOT / "tests/samples" / release / "scores.json")],
)
def test_a_released_score_stays_the_same(case):
    assert_keeps(SCORES[case]().to_dict(), read_json("scores.json")[case])


@written_by(*RECORDED)
@pytest.mark.parametrize(("file", "num_agents", "exact"), [("exact.npz", 2, True), ("sampled.npz", 8, False)])
def test_a_finite_equilibrium_opens_with_all_that_it_stored(file, num_agents, exact):
    nash = kg.FiniteEquilibrium.load(file, "game.toml")
    assert (nash.num_agents, nash.exact, nash.converged) == (num_agents, exact, True)
    with np.load(file) as stored:
        figures = json.loads(str(stored["header"]))
        assert kg.load_game(figures.pop("game")) == nash.game
        assert_keeps({name: getattr(nash, name) for name in figures}, figures)
        for name in ("policy", "distribution", "history"):
            np.testing.assert_array_equal(getattr(nash, name), stored[name])


@written_by(*RECORDED)
def test_the_exact_finite_equilibrium_is_as_exploitable_as_it_says():
    nash = kg.FiniteEquilibrium.load("exact.npz")
    found = kg.finite.evaluate(nash.game, nash.policy, nash.num_agents)
    names = ("mean_value", "mean_cost", "exploitability", "exploitability_upper_bound")
    assert_keeps({name: getattr(found, name) for name in names}, {name: getattr(nash, name) for name in names})


@written_by(*RECORDED)
def test_a_model_that_holds_its_statistics_keeps_its_table():
    table = karma_agents.policy_table("plain_maskable_ppo.zip", "game.toml")
    np.testing.assert_allclose(table, kg.load_policy("plain_maskable_ppo.npz", "game.toml"), 1e-5)


@written_by(*RECORDED)
def test_a_sweep_of_small_economies_and_online_baselines_resumes(capsys):
    before, summary = stored_runs(), read_json("sweep/run.json")["summary"]
    assert_keeps(run_json(capsys, "sweep", "sweep.toml", "--out", "sweep")["summary"], summary)
    assert stored_runs() == before


@written_by(*RECORDED)
def test_that_sweep_gives_the_same_runs_when_it_is_run_anew(capsys):
    run_json(capsys, "sweep", "sweep.toml", "--out", "anew", "--workers", 1)
    paths = list(Path("sweep/runs").glob("*.json"))
    assert len(paths) == 4
    for path in paths:
        released = read_json(path)
        for varying in ("seconds", "cpu_seconds", "versions"):
            del released[varying]
        assert_keeps(read_json(Path("anew/runs", path.name)), released, path.name)
