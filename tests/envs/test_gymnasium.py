import math
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import karma_agents
import karma_gym as kg
from helpers import PAPER, assert_within_error
from karma_gym.economy.play import TableBidder
from karma_gym.nash import solver

ID = "karma_gym/Bidder-v0"


@pytest.mark.parametrize("options", [{}, {"game": "two_types"}, {"game": "capacity", "num_agents": 10}], ids=str)
def test_conformance(options):
    check_env(gymnasium.make(ID, **options).unwrapped)
    sb3_check_env(gymnasium.make(ID, **options))
    env = gymnasium.make(ID, **options).unwrapped
    observation, info = env.reset(seed=0)
    assert env.state_space.contains(env.state())
    assert (
        env.action_masks().tolist()
        == info["action_mask"].tolist()
        == [bid <= observation[1] for bid in range(env.action_space.n)]
    )


@pytest.mark.parametrize(
    "options",
    [{"game": "five_routes"}, {"game": "bottleneck", "population": np.full((1, 2, 1, 20), 0.05)}],
    ids=range(2),
)
def test_conformance_with_options(options):
    env = gymnasium.make(ID, **options)
    check_env(env.unwrapped)
    sb3_check_env(env)


@pytest.mark.parametrize("name", kg.list_games())
def test_every_preset_plays_among_nash_bidders(name):
    env = gymnasium.make(ID, game=name)
    env.reset(seed=0)
    assert env.observation_space.contains(env.step(0)[0])
    assert env.unwrapped.stationary_population.converged


@pytest.mark.parametrize("name", ["five_routes", "bottleneck", "censi"])
def test_conformance_in_a_finite_population_that_plays_a_table(name):
    game = kg.load_game(name)
    policy = np.full((1, game.num_urgencies, 1, game.num_actions), 1 / game.num_actions)
    check_env(gymnasium.make(ID, game=game, population=policy, num_agents=20).unwrapped)
    env = gymnasium.make_vec(ID, 6, game=game, population=policy, num_agents=20, learners=2, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()[0]
    for _ in range(5):
        *_, info = env.step(np.full(6, game.num_actions - 1))
    assert env.render()[0].shape == first.shape
    assert info["action_mask"].any(axis=1).all()


TAXED = PAPER.replace(auction={"receiver": "lottery", "participation": 0.7}, currency={"cap": 12, "property_tax": 0.1})
ALL_PAY = PAPER.replace(auction={"payment": lambda bids, won: bids, "receiver": "society"})


@pytest.mark.parametrize(
    ("game", "rule", "options"),
    [
        ("paper", "nash", {}),
        ("paper", "halving", {}),
        ("paper", "all_in", {}),
        ("two_types", "random", {}),
        ("capacity", "halving", {}),
        ("threshold", "all_in", {}),
        ("censi", "all_in", {}),
        (TAXED, "halving", {}),
        (ALL_PAY, "halving", {}),
        ("paper", "nash", {"num_agents": 2000, "learners": 100}),
    ],
    ids=range(10),
)
def test_rolled_out_returns_match_evaluate(game, rule, options):
    nash, rng = kg.solve(game), np.random.default_rng(0)
    policy = nash.policy if rule == "nash" else karma_agents.heuristics(game)[rule]
    env, bidder = (
        gymnasium.make_vec(ID, 20_000 if options else 100_000, game=game, **options),
        TableBidder(nash.game, policy),
    )
    observations, _ = env.reset(seed=0)
    returns, weights = np.zeros(env.num_envs), np.ones(env.num_envs)
    while weights.max() > 1e-4:
        urgency, karma, types = observations.astype(np.int64).T
        observations, rewards, *_ = env.step(bidder.bids(types, urgency, karma, rng))
        returns += weights * rewards
        weights *= nash.game.discounts[types]
    assert_within_error(returns, kg.evaluate(policy, nash).value, errors=4)


@pytest.mark.parametrize("num_agents", [None, 4])
def test_the_population_plays_the_table_that_it_is_given(num_agents):
    kg.save_policy("meek.npz", np.ones((1, 2, 1, 1)), "paper")
    env = gymnasium.make_vec(ID, 200, population="meek.npz", num_agents=num_agents)
    env.reset(seed=0)
    observations, rewards, *_ = env.step(np.ones(200, int))
    assert (rewards == 0).all()
    assert (observations[:, 1] == 5).all()


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_infinitely_many_agents_play_the_infinite_game(make):
    episodes = []
    for num_agents in (None, math.inf):
        env = make(ID, num_agents=num_agents)
        assert env.unwrapped.stationary_population.converged
        env.reset(seed=0)
        episodes.append([env.step(np.ones(env.action_space.shape, int)) for _ in range(10)])
    np.testing.assert_equal(*episodes)


def test_make_vec_env_takes_infinitely_many_agents():
    env = karma_agents.make_vec_env(num_envs=2, num_agents=math.inf)
    assert env.get_attr("stationary_population")[0].converged
    with pytest.raises(ValueError, match="needs a finite population"):
        karma_agents.make_vec_env(num_envs=2, num_agents=math.inf, learners=2)


def test_a_finite_equilibrium_gives_its_size_unless_the_infinite_game_is_asked_for():
    two = kg.solve("paper", num_agents=2)
    assert gymnasium.make(ID, population=two).unwrapped.state_space.shape[0] == 2
    population = gymnasium.make(ID, population=two, num_agents=math.inf).unwrapped.stationary_population
    np.testing.assert_allclose(population.distribution, kg.steady_state("paper", two.policy).distribution)


@pytest.mark.parametrize("num_agents", [None, math.inf])
@pytest.mark.parametrize("make", [kg.parallel_env, kg.env, kg.batched_env])
def test_the_multi_agent_environments_refuse_the_infinite_game(make, num_agents):
    with pytest.raises(ValueError, match=r"must be finite.*use karma_gym/Bidder-v0"):
        make(num_agents=num_agents)


def test_disabled_autoreset():
    env = gymnasium.make_vec(ID, 2, max_episode_steps=1, autoreset_mode="Disabled")
    env.reset(seed=0)
    assert env.step([0, 0])[3].all()
    with pytest.raises(gymnasium.error.ResetNeeded, match="have ended"):
        env.step([0, 0])


def test_next_step_autoreset():
    env = gymnasium.make_vec(ID, 50, max_episode_steps=2)
    assert env.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    env.reset(seed=0)
    steps = [env.step(np.zeros(50, int)) for _ in range(5)]
    assert [step[3].all() for step in steps] == [False, True, False, False, True]
    assert [step[1].any() for step in steps] == [True, True, False, True, True]
    assert not np.any([step[2] for step in steps])


def test_same_step_autoreset():
    env = gymnasium.make_vec(ID, 50, max_episode_steps=1, autoreset_mode=AutoresetMode.SAME_STEP)
    before, _ = env.reset(seed=0)
    after, _, _, truncated, infos = env.step(np.zeros(50, int))
    assert truncated.all()
    assert (np.stack(infos["final_obs"])[:, 1] >= before[:, 1]).all()
    assert (after[:, 1] < before[:, 1]).any()
    np.testing.assert_array_equal(infos["action_mask"].sum(axis=1), np.minimum(after[:, 1] + 1, PAPER.num_actions))
    assert env.observation_space.contains(after)


@pytest.mark.parametrize("action", [-1, 0.5, np.nan, None])
@pytest.mark.parametrize("num_agents", [None, 4])
def test_a_bad_action_changes_nothing_and_a_pickle_continues_alike(action, num_agents):
    env = gymnasium.make(ID, num_agents=num_agents)
    env.reset(seed=0)
    env.step(1)
    twin = pickle.loads(pickle.dumps(env))
    with pytest.raises(ValueError, match="action"):
        env.step(action)
    np.testing.assert_equal([env.step(1) for _ in range(20)], [twin.step(1) for _ in range(20)])


def test_many_environments_solve_their_game_once(monkeypatch):
    calls, newton = [], solver.search
    monkeypatch.setattr(solver, "search", lambda *arguments: calls.append(1) or newton(*arguments))
    for _ in range(5):
        gymnasium.make(ID, game=PAPER.to_dict() | {"mean_karma": 2.25})
    assert len(calls) == 1


@pytest.mark.parametrize("num_agents", [None, 4])
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_use_before_a_reset_is_named(make, num_agents):
    env = make(ID, num_agents=num_agents, render_mode="ansi").unwrapped
    for call in (lambda: env.step([0]), env.action_masks, env.state, env.render):
        with pytest.raises(gymnasium.error.ResetNeeded, match="call reset"):
            call()


def test_a_population_that_is_no_table_is_named():
    with pytest.raises(ValueError, match=r"not function; karma_agents\.policy_table"):
        gymnasium.make(ID, population=lambda seen: seen[:, 0])
