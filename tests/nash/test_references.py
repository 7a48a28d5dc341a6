"""The stored equilibria: they are certified, they never change, and the solver still finds them."""

import hashlib
from dataclasses import replace

import gymnasium
import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER, distance
from karma_experiments.comparison.compare import certified_nash
from karma_experiments.game_sets import FEW_ECONOMIES, SUITES
from karma_gym.nash import references, solver
from karma_gym.nash.references import reference_equilibrium

SHIPPED = sorted({*kg.list_games()}.union(*SUITES.values(), dict(FEW_ECONOMIES)))
RELEASED = {
    "bottleneck": "42c9a808cac2",
    "capacity": "7e0d18493a0b",
    "censi": "fd18dc962749",
    "expiring": "5d7c0d07681b",
    "five_routes": "22313c9b1e2d",
    "new_york_1": "208d8d866e6f",
    "new_york_2": "d098a79fd5a4",
    "new_york_3": "8c8d85e54f95",
    "paper": "6c28e94145ce",
    "paper_society": "d75e7c9ac6bc",
    "patient": "436f9392cd71",
    "random_1000": "127bf38d564c",
    "random_1001": "d7ed65d08f5a",
    "random_1002": "050d6c6fe87a",
    "random_1003": "9b82799ec5ea",
    "random_1004": "900d6fc537f2",
    "random_1005": "667978270779",
    "random_1006": "f70a53c9b242",
    "random_1007": "0e1c10ab0571",
    "random_1008": "1f93045b8d7a",
    "random_1009": "9ee18c0fb8b3",
    "random_1010": "80b23c4a935a",
    "random_1011": "cec170315b06",
    "random_1012": "5f39b3b27a3d",
    "rare_urgency": "2698d2635ce7",
    "threshold": "987e2bb7cd66",
    "two_types": "8d07f3e04cba",
}
"""A digest of each policy and distribution. A new reference adds a line, and no line ever changes."""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder of references, in place of the package's."""
    monkeypatch.setattr(references, "FOLDER", tmp_path)
    for cached in (references._stored, references._checked):
        cached.cache_clear()
    yield tmp_path
    for cached in (references._stored, references._checked):
        cached.cache_clear()


def test_every_preset_and_every_game_of_a_suite_has_one():
    assert references.reference_names() == SHIPPED == sorted(RELEASED)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_reference_is_certified_and_as_released(name):
    stored = references.stored_reference(kg.load_game(name))
    assert stored.converged
    assert hashlib.sha256(stored.policy.tobytes() + stored.distribution.tobytes()).hexdigest()[:12] == RELEASED[name]


@pytest.mark.parametrize("name", SHIPPED)
def test_the_solver_has_not_drifted_from_it(name):
    stored = reference_equilibrium(name)
    found = kg.solve(name)
    assert found.converged
    assert found.mean_cost == pytest.approx(stored.mean_cost, rel=1e-4)
    assert distance(found.bid_distribution, stored.bid_distribution) < 1e-3
    assert distance(found.karma_distribution, stored.karma_distribution) < 1e-3


def test_the_environment_uses_it_without_solving(monkeypatch):
    monkeypatch.delattr(references, "solve_quietly")
    env = gymnasium.make("karma_gym/Bidder-v0", game="threshold")
    stored = kg.Equilibrium.load(references.FOLDER / "threshold.npz")
    np.testing.assert_array_equal(env.unwrapped.stationary_population.policy, stored.policy)


def test_scores_use_it_without_solving(monkeypatch):
    monkeypatch.setattr(solver, "_solved", {})
    monkeypatch.delattr(solver, "search")
    table = karma_agents.tuned_rule("threshold").policy
    assert (
        karma_agents.score(table, "threshold").regret == kg.evaluate(table, reference_equilibrium("threshold")).regret
    )
    assert certified_nash("threshold").converged


@pytest.mark.parametrize("changes", [{"mean_karma": 3}, {"name": "../paper", "mean_karma": 3}])
def test_a_variant_is_solved_whatever_its_name(changes):
    assert reference_equilibrium(PAPER.replace(**changes)).certificate.mean_karma == pytest.approx(3, abs=1e-4)


def test_it_cannot_be_spoilt():
    reference_equilibrium("paper").policy[:] = 0
    assert reference_equilibrium("paper").policy.any()


def test_the_certificate_in_the_file_is_not_trusted(folder):
    nash = kg.solve("paper")
    replace(nash, policy=nash.policy[:, ::-1]).save(folder / "paper.npz")
    with pytest.raises(ValueError, match="reference equilibrium of paper is not certified"):
        reference_equilibrium("paper")


def test_one_can_be_added_but_not_replaced(folder):
    assert references.add_reference("random_1") == folder / "random_1.npz"
    assert references.stored_reference(kg.load_game("random_1")).converged
    with pytest.raises(ValueError, match="has a reference already"):
        references.add_reference("random_1")
