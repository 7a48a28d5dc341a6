"""Reading bidders in games with `observes`."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import karma_agents
import karma_gym as kg
from karma_agents import Agent, make_vec_env, policy_table
from karma_agents.bidders.environments.further_columns import sampled_observations
from karma_agents.bidders.reader import Reader
from karma_agents.bidders.tables import NotATableError
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.game.observations import ObservationLayout

BLIND = kg.load_game("paper").replace(mean_karma=2, currency={"cap": 6})
RIVAL = BLIND.replace(observes=["rival_balance"])
EVERYTHING = BLIND.replace(observes=["epoch", "rival_balance", "balances", "last_auction"])
HISTORY = BLIND.replace(observes=["epoch", "last_auction"])


def halving(seen):
    return seen[:, 0] * np.ceil(seen[:, 1] / 2)


def outbidding(seen):
    return seen[:, 0] * (seen[:, 3] + 1)


def reversed_columns(env):
    space = gymnasium.spaces.Box(-np.inf, np.inf, env.observation_space.shape)
    return gymnasium.wrappers.TransformObservation(env, lambda seen: seen[::-1].copy(), space)


@pytest.mark.parametrize(
    "agent",
    [outbidding, Agent(lambda seen: outbidding(seen[:, ::-1]), wrappers=reversed_columns)],
    ids=["raw", "wrapped"],
)
def test_chances_are_the_bids_as_they_are_played(agent):
    chances = Reader(agent, RIVAL).chances()
    seen = np.array([[1, 5, 0, 2], [1, 2, 0, 4], [0, 6, 0, 1], [1, 5, 0, 2]], dtype=np.float32)
    assert np.array_equal(chances(seen), np.eye(RIVAL.num_actions)[[3, 2, 0, 3]])


def test_chances_of_a_normalised_model_are_those_of_its_policy():
    env = VecNormalize(make_vec_env(RIVAL, 4, num_agents=4, population=karma_agents.heuristics(RIVAL)["halving"]))
    model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, learning_rate=0.02, seed=0).learn(64)
    seen = np.array([[1, 6, 0, rival] for rival in range(7)], dtype=np.float32)
    shown, _ = model.policy.obs_to_tensor(env.normalize_obs(seen))
    expected = model.policy.get_distribution(shown).distribution.probs.detach().numpy()
    assert np.ptp(expected, axis=0).max() > 0.001
    assert Reader(model, RIVAL).chances()(seen) == pytest.approx(expected, abs=1e-6)


def test_wrappers_that_remember_have_no_chances():
    agent = Agent(
        lambda seen: outbidding(seen[:, 0]), wrappers=lambda env: gymnasium.wrappers.FrameStackObservation(env, 2)
    )
    with pytest.raises(NotATableError, match="earlier steps"):
        Reader(agent, RIVAL).chances()


@pytest.mark.parametrize(
    "rule",
    [
        lambda column: column("epoch") >= 5000,
        lambda column: column("epoch") == 3,
        lambda column: column("last_won") == 0,
        lambda column: column("last_transfer") == -2,
        lambda column: column("last_rival_bid") > 2,
    ],
)
@pytest.mark.parametrize("game", [HISTORY, EVERYTHING], ids=["blind", "informed"])
def test_any_use_of_the_past_counts_as_memory(game, rule):
    layout = ObservationLayout(game, 3)
    reader = Reader(lambda seen: halving(seen) + rule(lambda name: layout.read(seen, name)), game, 3)
    with pytest.raises(NotATableError, match="'epoch' or 'last_auction'"):
        reader.chances() if game.is_informed else reader.table(7)


def test_a_table_is_only_for_a_bidder_that_ignores_the_further_columns():
    for game in (RIVAL, HISTORY):
        assert np.array_equal(policy_table(halving, game), policy_table(halving, BLIND))
    with pytest.raises(ValueError, match="depend on 'rival_balance'"):
        policy_table(outbidding, RIVAL)
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="no table"):
        policy_table(lambda seen: rng.integers(seen[:, 3] + 1), RIVAL)
    with pytest.raises(ValueError, match='all "balances" has no table'):
        policy_table(halving, EVERYTHING)


def test_what_was_trained_blind_is_shown_its_own_state_alone():
    run = karma_agents.train(BLIND, "ppo", steps=1)
    run.save_model("model.zip")
    run.save_policy("table.npz")
    own = PPO("MlpPolicy", make_vec_env(BLIND, 2), seed=0)
    for bidder in (run, run.model, "model.zip", "table.npz", own):
        assert np.array_equal(policy_table(bidder, EVERYTHING), policy_table(bidder, BLIND))


def test_an_environment_with_other_columns_is_refused():
    env = kg.parallel_env(EVERYTHING, 3)
    with pytest.raises(ValueError, match="same observes and num_agents"):
        Reader(Agent(halving, env=env), EVERYTHING, 4)


@pytest.mark.parametrize("make", [None, kg.parallel_env, kg.batched_env])
def test_a_player_is_shown_the_true_columns(make):
    shown = []

    def remembering(seen, state):
        shown.append(seen.reshape(3, -1))
        return np.ones(seen.shape[:-1]), None

    env = make and make(EVERYTHING, num_agents=3)
    economy = IndependentEconomies(EVERYTHING, 3, 1, 0)
    layout = ObservationLayout(EVERYTHING, 3)
    with Reader(Agent(remembering, env=env, memory=True), EVERYTHING, 3).player(3) as player:
        actions = player.reset(layout.observe(economy)[0])
        for _ in range(4):
            rewards = economy.step(actions[None]).rewards[0]
            actions = player.step(layout.observe(economy)[0], rewards)
            assert np.array_equal(shown[-1], layout.observe(economy)[0])


def test_sampled_balances_hold_all_karma():
    seen = sampled_observations(EVERYTHING, 3)
    assert (seen[:, 1] + ObservationLayout(EVERYTHING, 3).balances(seen).sum(axis=1) == 6).all()


def test_learners_and_the_tuned_rule_refuse_what_they_cannot_see():
    with pytest.raises(ValueError, match=r"observes = \['epoch', 'last_auction'\]"):
        karma_agents.train(HISTORY, "tabular_q")
    with pytest.raises(ValueError, match=r"observes = \['rival_balance'\]"):
        karma_agents.tuned_rule(RIVAL)
