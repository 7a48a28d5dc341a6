"""The public pieces against plain loops, on tiny games and away from equilibrium."""

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.meanfield import DecisionProblem, Field, initial_distribution
from plain_model import PlainModel, on_grid

TINY = PAPER.replace(mean_karma=2, urgency_costs=[1, 4])
TYPES = [
    {"discount": 0.6, "urgency": [[0.7, 0.3], [0.4, 0.6]], "share": 0.3, "winning_costs": [0.5, 1]},
    {"discount": 0.8, "urgency": {"won": [0.9, 0.1], "lost": [[0.6, 0.4], [0.1, 0.9]]}, "winning_costs": [2, 1]},
]
ROAD = {"free_flow": 1, "capacity": 0.3}
GAMES = {
    "pairs": TINY,
    "types": TINY.replace(types=TYPES, auction={"participation": 0.7}),
    "society": TINY.replace(auction={"receiver": "society", "payment": "second_bid", "min_bid": 1}),
    "cap and tax": TINY.replace(auction={"payment": "difference"}, currency={"cap": 7, "property_tax": 0.2}),
    "open": TINY.replace(auction={"receiver": "system"}, currency={"expiry": 0.1, "minting": 0.7}),
    "open with a cap": TINY.replace(currency={"expiry": 0.3, "minting": 0.7, "cap": 6, "property_tax": 0.1}),
    "prices": TINY.replace(
        options=[{"price": 2, "delay": ROAD}, {"price": -1, "delay": 3}], auction={"participation": 0.9}
    ),
    "price and auction": TINY.replace(
        options=[{"capacity": 0.2, "delay": ROAD}, {"price": -1, "delay": 3}], auction={"receiver": "society"}
    ),
    "slots": TINY.replace(
        options=[{"capacity": 0.1, "delay": "queue"}] * 3,
        queue={"capacity": 0.15, "arrival": 1.5, "early": 0.5, "late": 2},
        auction={"receiver": "society"},
    ),
}
every_game = pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)


def any_state(game):
    rng, shape = np.random.default_rng(0), (game.num_types, game.num_urgencies, 6)
    actions = game.num_options * (4 if game.auctioned.any() else 1)
    shares = rng.dirichlet(np.ones(12), game.num_types).reshape(shape) * game.shares[:, None, None]
    return rng.dirichlet(np.ones(actions), shape), shares


def plain(game, policy, distribution, balances=70):
    balances = min(balances, (game.currency.cap or balances) + 1)
    return PlainModel(game, policy, distribution, balances, game.num_options * (7 if game.auctioned.any() else 1))


@every_game
def test_the_next_distribution(game):
    policy, distribution = any_state(game)
    found, expected = (
        kg.next_distribution(game, policy, distribution),
        plain(game, policy, distribution).next_distribution(),
    )
    np.testing.assert_allclose(found, expected[..., : found.shape[2]], atol=1e-12)
    assert found.sum() == pytest.approx(1, abs=1e-12)


@every_game
def test_the_best_response_and_the_certificate(game):
    policy, distribution = any_state(game)
    model, certificate = plain(game, policy, distribution), kg.certify(game, policy, distribution)
    response = kg.best_response(game, policy, distribution)
    np.testing.assert_allclose(model.values(response)[..., :6], model.best_values()[..., :6], atol=1e-7)
    np.testing.assert_allclose(certificate.by_type, model.regrets(policy), atol=1e-7)
    assert certificate.exploitability == pytest.approx(game.shares @ model.regrets(policy), abs=1e-7)
    assert certificate.drift == pytest.approx(model.drift(), abs=1e-11)
    assert not certificate.holds
    assert any("mean Karma" in failure for failure in certificate.failures()) != game.is_open


@every_game
def test_the_decision_problem(game):
    policy, distribution = any_state(game)
    model, kind = plain(game, policy, distribution, 12), game.num_types - 1
    problem = DecisionProblem(Field(game, policy, distribution), kind, balances=model.balances, actions=model.actions)
    legal = problem.affordable
    assert (legal == model.affordable).all()
    np.testing.assert_allclose(problem.rewards(), np.where(legal, model.rewards[kind, :, None], -np.inf), atol=1e-12)
    np.testing.assert_allclose(problem.transitions()[legal], model.transitions(kind)[legal], atol=1e-12)
    values = model.values(policy)
    np.testing.assert_allclose(problem.values(policy[kind]), values[kind], atol=1e-10)
    np.testing.assert_allclose(problem.action_values(values[kind])[legal], model.action_values(values)[kind][legal])
    np.testing.assert_allclose(problem.best_values(), model.best_values()[kind], atol=1e-10)
    np.testing.assert_allclose(problem.values(problem.best_response()), problem.best_values(), atol=1e-10)
    np.testing.assert_allclose(
        problem.push(policy[kind], model.shares[kind]), model.next_distribution()[kind], atol=1e-12
    )


@pytest.mark.parametrize("name", ["paper", "two_types"])
def test_quantecon_finds_the_same_values(name):
    from quantecon.markov import DiscreteDP

    nash = kg.solve(name)
    problem = DecisionProblem(Field(nash.game, nash.policy, nash.distribution), nash.game.num_types - 1, balances=60)
    states = 2 * problem.balances
    theirs = DiscreteDP(
        problem.rewards().reshape(states, -1), problem.transitions().reshape(states, -1, states), problem.discount
    )
    np.testing.assert_allclose(theirs.solve().v, problem.best_values().ravel(), atol=1e-9)


def test_a_long_grid_is_solved_in_blocks_and_by_iteration_alike():
    matrix = np.random.default_rng(0).dirichlet(np.ones(12), 12)
    for game, balances in (
        (TINY.replace(types=TYPES), 300),
        (TINY.replace(urgency_costs=np.arange(12), types=[{"discount": 0.9, "urgency": matrix}]), 45),
    ):
        distribution = initial_distribution(game)
        policy = np.full((*distribution.shape, 20), 1 / 20)
        problem = DecisionProblem(Field(game, policy, distribution), game.num_types - 1, balances=balances, actions=40)
        values = problem.values(policy[-1])
        rewards = np.nan_to_num(problem.rewards(), neginf=0)
        played = on_grid(game, policy, balances, 40)[-1]
        backed_up = (played * (rewards + problem.discount * np.tensordot(problem.transitions(), values))).sum(axis=-1)
        np.testing.assert_allclose(values, backed_up, atol=1e-10)


def test_a_capped_field_keeps_all_karma_on_its_grid():
    policy, distribution = any_state(TINY)
    following = DecisionProblem(Field(TINY, policy, distribution, capped=True)).push(policy[0], distribution[0])
    assert following.sum(axis=0) @ np.arange(6) == pytest.approx(distribution.sum(axis=(0, 1)) @ np.arange(6))


@pytest.mark.parametrize("function", [kg.best_response, kg.next_distribution, kg.certify, Field])
def test_bad_arrays_are_named(function):
    game = TINY.replace(types=TYPES, currency={"cap": 4})
    policy, distribution = any_state(game)
    good = initial_distribution(game)
    for words, *arrays in [
        ("policy has shape", policy[0], good),
        (r"policy\[0, 0, 0\] sums to 2", 2 * policy, good),
        ("distribution has shape", policy, good[0]),
        ("distribution sums to 2", policy, 2 * good),
        ("distribution holds nan", policy, np.nan * good),
        ("distribution must be an array", policy, "uniform"),
        ("the shares", policy, good[::-1]),
        ("above currency.cap", policy, distribution),
    ]:
        with pytest.raises(ValueError, match=words):
            function(game, *arrays)
