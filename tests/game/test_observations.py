"""The layout of an observation's columns."""

import numpy as np
import pytest

import karma_gym as kg
from karma_gym import toolkit
from karma_gym.game.observations import KARMA, TYPE, URGENCY, ObservationLayout, OwnState, own_state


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
