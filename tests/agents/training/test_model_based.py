"""The learner `model_based`, scored exactly."""

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_agents.baselines.rules_of_thumb import random_bids
from karma_agents.training.run_settings import resolved_settings

GAMES = {
    "pairs": PAPER,
    "reserve price": "threshold",
    "options": "five_routes",
    "cap": "censi",
    "tax": PAPER.replace(currency={"property_tax": 0.1}),
    "types": "two_types",
    "urgency that rises with each loss": "random_25",
}


def train(game, mode="join", steps=100_000, seed=0, **settings):
    return karma_agents.train(game, "model_based", mode=mode, steps=steps, seed=seed, settings=settings)


def relative_exploitability(game, policy):
    state = kg.steady_state(game, policy)
    return state.exploitability / abs(state.mean_value)


@pytest.mark.parametrize("game", GAMES.values(), ids=GAMES)
def test_it_learns_a_best_response_in_few_steps(game):
    nash = kg.solve(game)
    assert kg.evaluate(random_bids(nash.game), nash).relative_regret > 0.03
    assert kg.evaluate(train(nash).policy, nash).relative_regret < 0.01


def test_a_run_of_few_epochs_still_plans_far_ahead():
    nash = kg.solve("patient")
    assert kg.evaluate(train(nash, num_envs=10_000).policy, nash).relative_regret < 0.01


@pytest.mark.parametrize("mode", ["self_play", "fictitious_play"])
def test_a_population_comes_near_an_equilibrium(mode):
    assert relative_exploitability(PAPER, random_bids(PAPER)) > 0.2
    assert relative_exploitability(PAPER, train(PAPER, mode, 500_000).policy) < 0.015


def test_independent_groups_learn_tables_and_have_no_model(tmp_path):
    run = train(PAPER, "independent", 300_000, groups=2)
    assert karma_agents.score_population(run.policies, PAPER, finite=False).relative_exploitability < 0.03
    with pytest.raises(ValueError, match="model_based has no model"):
        run.save_model(tmp_path / "model.zip", 0)


def test_two_agents_do_far_better_than_with_the_infinite_games_equilibrium():
    learned = train(PAPER, "self_play", 500_000, num_agents=2).policy
    infinite = kg.solve(PAPER).policy
    assert kg.exploitability(PAPER, learned, num_agents=2) < kg.exploitability(PAPER, infinite, num_agents=2) / 3


def test_the_seed_decides_the_result():
    first, again, other = (train(PAPER, "self_play", 3000, seed, pettingzoo=True, num_agents=50) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.policy, again.policy)
    assert not np.array_equal(first.policy, other.policy)


def test_few_agents_change_only_the_defaults():
    assert "prior_size" not in resolved_settings("model_based", "self_play")
    few = resolved_settings("model_based", "self_play", {"num_agents": 4, "model_memory": 0.5})
    assert (few["prior_size"], few["model_memory"]) == (1, 0.5)


@pytest.mark.parametrize(
    ("key", "value", "words"), [("model_memory", 1.5, "from 0 to 1"), ("prior_size", 0, "above 0")]
)
def test_a_setting_out_of_range_is_refused(key, value, words):
    with pytest.raises(ValueError, match=f"{key} = {value}: must be a number {words}"):
        train(PAPER, **{key: value})
