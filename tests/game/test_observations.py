"""The layout of an observation's columns."""

import pickle
from functools import partial

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym import meanfield, toolkit
from karma_gym.game.observations import KARMA, TYPE, URGENCY, ObservationLayout, OwnState, chances_of_table, own_state
from karma_gym.nash.references import reference_equilibrium
from karma_gym.nash.scoring.evaluate import steady_state
from karma_gym.nash.solver import solve_quietly


def test_the_first_columns_are_the_agents_own_state():
    layout = ObservationLayout(kg.load_game("paper"))
    assert layout.names == ("urgency", "karma", "type")
    assert [layout.names[place] for place in (URGENCY, KARMA, TYPE)] == ["urgency", "karma", "type"]
    observations = layout.observe(OwnState(urgency=np.array([1, 0]), karma=np.array([7, 9]), types=np.array([0, 2])))
    assert observations.dtype == np.float32
    assert observations.tolist() == [[1, 7, 0], [0, 9, 2]]


def test_an_economys_observations_are_read_back_as_integers():
    economy = kg.Economy("paper", num_agents=6, seed=0, batch=2)
    layout = ObservationLayout(economy.game)
    observations = layout.observe(economy)
    assert observations.shape == (2, 6, layout.width)
    assert ((layout.low <= observations) & (observations <= layout.high)).all()
    np.testing.assert_array_equal(layout.read(observations, "urgency"), economy.urgency, strict=True)
    np.testing.assert_array_equal(own_state(observations).karma, economy.karma, strict=True)
    with pytest.raises(ValueError, match="the observed columns are urgency, karma, type"):
        layout.read(observations, "wealth")


def test_the_released_observe_shows_what_an_environment_does():
    env = kg.parallel_env("two_types", num_agents=6)
    env.reset(seed=0)
    economy = env.economy
    np.testing.assert_array_equal(
        toolkit.observe(economy.urgency, economy.karma, economy.types), env.state(), strict=True
    )


def test_the_own_state_is_read_from_wider_observations_too():
    urgency, karma, types = own_state(np.array([[1.0, 7.0, 2.0, 30.0, -1.0]]))
    assert (urgency.tolist(), karma.tolist(), types.tolist()) == ([1], [7], [2])


def test_observes_has_one_form_and_is_not_stored_by_default():
    game = PAPER.replace(observes=["Last-Auction", "epoch", "epoch"])
    assert game.observes == ("epoch", "last_auction")
    assert kg.load_game(game.to_dict()) == game
    assert game.blind == PAPER == PAPER.replace(observes=[])
    assert hash(game.blind) == hash(PAPER)
    assert "observes" not in PAPER.to_dict()
    assert not game.is_informed
    assert PAPER.replace(observes="balances").is_informed


@pytest.mark.parametrize(
    ("name", "entry", "message"),
    [
        ("paper", "rivals_balance", "did you mean 'rival_balance'"),
        ("capacity", "rival_balance", "needs pairs, but auction.participants = 'all'"),
        ("five_routes", "rival_balance", "needs pairs, and in a game with options"),
    ],
)
def test_what_cannot_be_observed_is_refused(name, entry, message):
    with pytest.raises(ValueError, match=message):
        kg.load_game(name).replace(observes=[entry])


def test_a_game_that_was_pickled_without_observes_is_blind():
    old = PAPER.model_copy()
    del vars(old)["observes"]
    assert pickle.loads(pickle.dumps(old)) == PAPER
    assert pickle.loads(pickle.dumps(PAPER.replace(observes="epoch"))).sees("epoch")


def test_assembled_observations_are_those_of_epoch_0():
    layout = ObservationLayout(PAPER.replace(observes=["last_auction", "balances", "rival_balance", "epoch"]), 3)
    assert " ".join(layout.names[3:]) == (
        "epoch rival_balance balance_1 balance_2 last_won last_bid last_transfer last_rival_bid"
    )
    observations = layout.assemble(urgency=1, karma=[4, 5], types=0, rival_balance=2, balances=[2, 9])
    assert observations.tolist() == [[1, karma, 0, 0, 2, 9, 2, -1, -1, 0, -1] for karma in (4, 5)]
    assert layout.balances(observations).tolist() == [[9, 2], [9, 2]]
    with pytest.raises(ValueError, match="observes 'balances'"):
        layout.assemble(urgency=1, karma=4, types=0, rival_balance=2)


def test_a_table_ignores_further_columns_and_is_clipped():
    chances = chances_of_table(PAPER.replace(observes="rival_balance"), np.full((1, 2, 1, 4), 0.25))
    rows = chances(np.array([[0, 1, 0, 7], [1, 50, 0, -1]], dtype=np.float32))
    assert rows.shape == (2, PAPER.num_actions)
    assert rows[:, :5].tolist() == [[0.25, 0.75, 0, 0, 0], [0.25, 0.25, 0.25, 0.25, 0]]


def test_what_is_blind_serves_with_more_columns_and_what_is_informed_does_not():
    rival, both = (PAPER.replace(observes=each) for each in (["rival_balance"], ["rival_balance", "epoch"]))
    toolkit.require_same_game("it", PAPER, both)
    toolkit.require_same_game("it", PAPER.replace(observes="epoch"), both)
    for made_for, game in ((rival, PAPER), (rival, both), (both, rival), (PAPER.replace(observes="epoch"), rival)):
        with pytest.raises(ValueError, match="differs in observes"):
            toolkit.require_same_game("it", made_for, game)


def test_history_leaves_the_equilibrium_as_it_is():
    game, blind = PAPER.replace(observes=["epoch", "last_auction"]), kg.solve(PAPER)
    for nash in (kg.solve(game), reference_equilibrium(game)):
        assert nash.game == game
        assert nash.converged
        np.testing.assert_allclose(
            nash.probabilities([1, 9, 0, 4, 1, 2, -2, 0]), blind.probabilities([1, 9, 0]), atol=1e-3
        )
    with pytest.raises(ValueError, match="holds the last_bid -2"):
        nash.probabilities([1, 9, 0, 4, 1, -2, -2, 0])


@pytest.mark.parametrize("entry", ["rival_balance", "balances"])
def test_the_blind_theory_refuses_an_informed_game(entry):
    game, nash = PAPER.replace(observes=entry), reference_equilibrium(PAPER)
    state = {"policy": nash.policy, "distribution": nash.distribution}
    tools = [solve_quietly, reference_equilibrium, kg.equilibria, partial(steady_state, policy=nash.policy)]
    tools += [partial(meanfield.Field, **state), partial(kg.certify, **state)]
    for tool in tools:
        with pytest.raises(kg.UnsolvableError, match=rf"observes = \['{entry}'\]"):
            tool(game)
    nash.save("nash.npz")
    assert kg.Equilibrium.load("nash.npz", game).game == PAPER
