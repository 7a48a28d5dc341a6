"""An environment keeps the settings that it was made with, and its spec can make it again."""

import math
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_gym.wrappers import BalanceFeatures, BalanceFeaturesParallel

ID = "karma_gym/Bidder-v0"
RICHER = PAPER.replace(mean_karma=9)
HALVING = karma_agents.heuristics(RICHER)["halving"]
ENVS = {
    "single": lambda: gymnasium.make(ID, num_agents=4).unwrapped,
    "vector": lambda: gymnasium.make_vec(ID, 2, num_agents=4),
    "batched": lambda: kg.batched_env(PAPER, 4, 2),
    "parallel": lambda: kg.parallel_env(PAPER, 4),
    "aec": lambda: kg.env(PAPER, 4),
}


@pytest.mark.parametrize("name", [*ENVS, "economy"])
def test_another_game_cannot_be_assigned(name):
    made = kg.Economy(PAPER, 4) if name == "economy" else ENVS[name]()
    for holder in (made, pickle.loads(pickle.dumps(made))):
        with pytest.raises(ValueError, match=r"cannot be changed\. Make a new"):
            holder.game = RICHER
        holder.game = PAPER.replace()
        assert holder.game == PAPER


def test_nor_can_an_economy_of_another_game():
    env = ENVS["parallel"]()
    with pytest.raises(ValueError, match="cannot be changed"):
        env.economy = kg.Economy(RICHER, 4)
    assert env.economy.game == PAPER


@pytest.mark.parametrize("name", ENVS)
def test_reset_refuses_the_options_that_ask_for_another_economy(name):
    env = ENVS[name]()
    for key, value in {"game": RICHER, "mean_karma": 9, "num_agents": math.inf, "population": HALVING}.items():
        with pytest.raises(ValueError, match=rf"options\['{key}'\] cannot be changed"):
            env.reset(options={key: value})
    env.reset(options={"options": 1, "of_a_wrapper": 2, "game": "paper", "mean_karma": 6, "num_agents": 4})


@pytest.mark.parametrize("name", ["vector", "batched"])
@pytest.mark.parametrize("bad", [-1, None, 0.5])
def test_a_bad_seed_in_a_list_is_named(name, bad):
    with pytest.raises(ValueError, match=rf"seed\[1\] = {bad}: must be a whole number"):
        ENVS[name]().reset(seed=[1, bad])


def test_the_spaces_are_also_in_dicts():
    raw = ENVS["parallel"]()
    for env in (raw, BalanceFeaturesParallel(raw)):
        assert env.observation_spaces == {name: env.observation_space(name) for name in env.possible_agents}
        assert env.action_spaces == {name: env.action_space(name) for name in env.possible_agents}


def played(env, action):
    env.reset(seed=0)
    return [env.step(action)[:2] for _ in range(20)]


@pytest.mark.parametrize("population", [HALVING, Path("halving.npz")], ids=["table", "path"])
def test_a_saved_spec_makes_the_same_environment(population):
    kg.save_policy("halving.npz", HALVING, RICHER)
    arguments = {"game": RICHER, "population": population, "num_agents": np.int64(4)}
    env = BalanceFeatures(gymnasium.make(ID, **arguments), bumps=[3])
    np.testing.assert_equal(played(gymnasium.make(EnvSpec.from_json(env.spec.to_json())), 2), played(env, 2))
    assert env.spec.kwargs["game"] == RICHER

    envs = gymnasium.make_vec(ID, 2, autoreset_mode=AutoresetMode.SAME_STEP, max_episode_steps=5, **arguments)
    rebuilt = gymnasium.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    np.testing.assert_equal(played(rebuilt, [2, 3]), played(envs, [2, 3]))


def test_a_spec_that_cannot_be_saved_says_why():
    with pytest.raises(TypeError, match="pass population=path"):
        gymnasium.make(ID, population=kg.solve(PAPER)).spec.to_json()
    custom = RICHER.replace(auction={"payment": lambda bids, won: bids * won})
    with pytest.raises(TypeError, match="custom rule"):
        gymnasium.make(ID, game=custom, population=HALVING, num_agents=4).spec.to_json()


def test_a_plain_spec_equals_its_saved_form():
    spec = gymnasium.make(ID, game="paper").spec
    assert EnvSpec.from_json(spec.to_json()) == spec
