"""The environments, wrappers and logs of games in which agents see more than their own state."""

import copy
import pickle
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as conformance
from pettingzoo.test.state_test import state_test

import karma_agents
import karma_gym as kg
from helpers import PAPER, assert_within_error, run_json
from karma_gym import wrappers
from karma_gym.economy.play import PlayLoop, TableBidder, drawn_actions
from karma_gym.finite.exact.markov_solver import solve_markov
from karma_gym.game.observations import ObservationLayout
from karma_gym.nash.references import reference_equilibrium
from karma_gym.nash.rival.solver import solve_rival
from karma_gym.nash.scoring.evaluate import steady_state

ID = "karma_gym/Bidder-v0"
ENTRIES = ["epoch", "rival_balance", "balances", "last_auction"]
ALL = PAPER.replace(observes=ENTRIES)
RANDOM = np.full((1, 2, 1, 5), 0.2)


@pytest.mark.filterwarnings("ignore:Observation space for each agent probably should be")
@pytest.mark.filterwarnings("ignore:Observation is not a NumPy array")
@pytest.mark.filterwarnings("ignore:Observation numpy array is all zeros")
@pytest.mark.filterwarnings("ignore:The state contains negative numbers")
@pytest.mark.parametrize("entries", [*ENTRIES, ENTRIES], ids=str)
def test_conformance(entries):
    game = PAPER.replace(observes=entries)
    parallel, aec = (partial(make, game, num_agents=5, max_cycles=10) for make in (kg.parallel_env, kg.env))
    conformance.parallel_api_test(parallel(), num_cycles=20)
    conformance.api_test(aec(), num_cycles=20)
    conformance.parallel_seed_test(parallel)
    state_test(aec(), parallel())
    conformance.render_test(aec)
    for size in [5] if game.sees("balances") else [5, None]:
        env = gymnasium.make(ID, game=game, population=RANDOM, num_agents=size).unwrapped
        check_env(env)
        assert env.state_space.contains(env.state())


@pytest.mark.parametrize("text", ["last_auction,epoch", "[epoch, last_auction]", '["epoch", "last_auction"]'])
def test_the_command_line_sets_what_is_observed(capsys, text):
    shown = run_json(capsys, "games", "paper", "--with", f"observes={text}")
    assert shown["observes"] == ["epoch", "last_auction"]


def test_every_environment_names_its_columns():
    parallel, batched = kg.parallel_env(ALL, 3), kg.batched_env(ALL, 3, 2)
    among = {"population": RANDOM, "num_agents": 3}
    envs = [
        parallel,
        kg.env(ALL, 3),
        batched,
        wrappers.FlattenAgents(batched),
        karma_agents.from_parallel_env(parallel),
    ]
    envs += [gymnasium.make(ID, game=ALL, **among).unwrapped, karma_agents.make_vec_env(ALL, 2, **among)]
    assert {env.observation_names for env in envs} == {ObservationLayout(ALL, 3).names}
    batched.reset(seed=0)
    assert batched.state_space.contains(batched.state())


def test_a_learner_sees_its_own_row_of_the_state_and_no_auction_of_the_warm_up():
    few = kg.solve(PAPER.replace(mean_karma=1), num_agents=2)
    env = gymnasium.make_vec(ID, 6, game=ALL.replace(mean_karma=1), population=few, num_agents=5, learners=2)
    observations, _ = env.reset(seed=0)
    assert (observations[:, 3] == 0).all()
    assert (observations[:, -4:] == [-1, -1, 0, -1]).all()
    for _ in range(5):
        observations, *_ = env.step(np.arange(6))
        assert (env.state() == observations[:, None]).all(axis=-1).any(axis=-1).all()


@pytest.mark.parametrize(
    ("game", "entry", "message"),
    [
        ("paper", "balances", '"balances" needs a finite economy'),
        ("capacity", "last_auction", '"last_auction".*participants = "all"'),
        ("five_routes", "last_auction", '"last_auction".*options'),
    ],
)
def test_what_the_infinite_game_cannot_show_is_refused(game, entry, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(ID, game=kg.load_game(game).replace(observes=entry))


RIVAL = PAPER.replace(observes="rival_balance")
FEW = PAPER.replace(mean_karma=1, observes="balances")


def mean_costs(env, nash, epochs=30):
    """For each learner, who plays as `nash` does."""
    rng, (observations, _), total = np.random.default_rng(0), env.reset(seed=0), 0
    for _ in range(epochs):
        observations, rewards, *_ = env.step(drawn_actions(nash.probabilities(observations), rng))
        total -= rewards
    return total / epochs


@pytest.mark.parametrize("source", ["default", "equilibrium", "file"])
@pytest.mark.parametrize(("game", "size"), [(RIVAL, None), (RIVAL, 100), (FEW, 3)], ids=range(3))
def test_a_learner_who_plays_an_informed_equilibrium_among_it_has_its_cost(game, size, source):
    nash = solve_markov(game, size) if game is FEW else solve_rival(game)
    nash.save("nash.npz")
    population = {"default": None, "equilibrium": nash, "file": "nash.npz"}[source]
    learners = 50 if size == 100 else 1
    env = gymnasium.make_vec(ID, 2000, game=game, population=population, num_agents=size, learners=learners)
    assert_within_error(mean_costs(env, nash).reshape(-1, learners).mean(axis=1), nash.mean_cost)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), env]
    first, *others = (each.step(np.ones(2000, int))[0] for each in twins)
    np.testing.assert_array_equal(others, [first, first])
    if population is not None:
        with pytest.raises(ValueError, match="differs in observes"):
            gymnasium.make(ID, game=game.blind, population=population, num_agents=size)


def test_too_many_agents_who_see_every_balance_play_the_blind_equilibrium():
    env = gymnasium.make(ID, game=PAPER.replace(observes="balances"), num_agents=50, log="play")
    env.reset(seed=0)
    env.step(0)
    np.testing.assert_allclose(kg.load_log("play").population, reference_equilibrium(PAPER).policy)


def test_what_does_not_fit_an_informed_game_is_refused():
    with pytest.raises(ValueError, match="sees every balance of 3 agents"):
        gymnasium.make(ID, game=FEW, population=solve_markov(FEW, 3), num_agents=4)
    with pytest.raises(ValueError, match=r"observes = \['rival_balance'\]"):
        wrappers.RecordRegret(gymnasium.make(ID, game=RIVAL))


def test_a_table_takes_over_from_an_informed_population():
    env = gymnasium.make_vec(ID, 50, game=RIVAL, num_agents=4)
    env.reset(seed=0)
    env.set_population(np.ones((1, 2, 1, 1)))
    before, *_ = env.step(np.zeros(50, int))
    np.testing.assert_array_equal(env.step(np.zeros(50, int))[0][:, 1], before[:, 1])


@pytest.mark.parametrize("size", [None, 4])
def test_a_log_names_the_others_table_only_if_they_are_blind(size):
    blind = reference_equilibrium(PAPER)
    for folder, population in (("blind", blind), ("informed", None)):
        env = gymnasium.make(ID, game=RIVAL, population=population, num_agents=size, log=folder, render_mode="ansi")
        shown, _ = env.reset(seed=0)
        env.step(1)
        assert "epoch 1" in env.render()
        np.testing.assert_array_equal(kg.load_log(folder).observations(), [shown])
    np.testing.assert_allclose(kg.load_log("blind").population, blind.policy)
    assert kg.load_log("informed").population is None


def features_of_law(before, after):
    """`[agent, feature]`: the last auction's columns, the change in balance, and all their products."""
    values = np.column_stack([np.ones(len(after)), after[:, 3:], after[:, 1] - before[:, 1]])
    return (values[:, :, None] * values[:, None]).reshape(len(after), -1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"auction": {"participants": 4, "winners": 2, "payment": "second_bid", "participation": 0.8}},
        {"auction": {"receiver": "society", "min_bid": 1.5}},
        {"currency": {"cap": 8, "excess": "unpaid"}},
    ],
    ids=range(4),
)
def test_the_infinite_games_last_auction_has_the_law_of_a_large_economys(changes):
    game, count = PAPER.replace(observes="last_auction", **changes), 40_000
    state = steady_state(game, np.full((1, 2, 1, 8), 1 / 8))
    rng, bidder, layout = np.random.default_rng(0), TableBidder(game, state.policy), ObservationLayout(game)
    env = gymnasium.make_vec(ID, count, game=game, population=state)
    before, _ = env.reset(seed=1)
    after, *_ = env.step(bidder.bids(0, *before[:, :2].T.astype(int), rng))
    economy = kg.Economy(game, count, rng, start=state)
    first = layout.observe(economy)
    PlayLoop(economy, rng, bidder).step()
    assert_within_error(features_of_law(before, after) - features_of_law(first, layout.observe(economy)), 0)
    won, bid, transfer, rival_bid = after[:, 3:].T
    if not changes:
        assert (np.where(won == 1, bid - rival_bid, rival_bid - bid) >= 0).all()
        np.testing.assert_array_equal(transfer, np.where(won == 1, -bid, rival_bid))
        np.testing.assert_array_equal(transfer, after[:, 1] - before[:, 1])


def test_features_pass_further_columns_on_in_scale():
    env = wrappers.BalanceFeatures(gymnasium.make(ID, game=ALL, population=RANDOM, num_agents=3), [4], balances=9)
    check_env(env.unwrapped)
    features = env.observation(np.array([1, 3, 0, 5, -1, 99, 3, 1, 8, -3, 0], dtype=np.float32))
    assert env.observation_space.contains(features)
    np.testing.assert_allclose(features[8:], [0.5, -1, 1, 0.5, 1, 1, -0.5, 0])
    batched = wrappers.BalanceFeaturesVector(wrappers.FlattenAgents(kg.batched_env(ALL, 3, 2)))
    assert batched.observation_space.contains(batched.reset(seed=0)[0])
    parallel = wrappers.BalanceFeaturesParallel(kg.parallel_env(ALL, 3))
    assert parallel.observation_space("agent_0").contains(parallel.reset(seed=0)[0]["agent_0"])


def test_every_balance_is_bounded():
    env = wrappers.BoundBalance(gymnasium.make(ID, game=ALL, population=RANDOM, num_agents=3), 4)
    bounded = env.observation(np.array([1, 7, 0, 50, -1, 9, 2, 1, 8, -8, 6], dtype=np.float32))
    assert bounded.tolist() == [1, 4, 0, 50, -1, 4, 2, 1, 4, -4, 4]
    assert env.observation_space.contains(bounded)


def logged_play():
    """`[economy, agent, epoch, column]`: what was shown in the play that is logged in the folder "play"."""
    env = kg.batched_env(ALL, 3, 2, log="play")
    rng, shown = np.random.default_rng(0), [env.reset(seed=0)[0]]
    shown += [env.step(rng.integers(5, size=(2, 3)))[0] for _ in range(6)]
    env.close()
    return np.stack(shown[:-1], axis=2)


def test_a_log_and_its_csv_file_hold_what_was_shown():
    shown = logged_play()
    log = kg.load_log("play")
    log.to_csv("play.csv")
    for each in (log, kg.load_log("play.csv", ALL)):
        assert (each.num_agents, each.self_play) == (3, True)
        np.testing.assert_array_equal(each.observations(), shown.reshape(36, -1), strict=True)
    log.of_agent(1).to_csv("one.csv")
    for each in (log.of_agent(1), kg.load_log("one.csv", ALL)):
        assert (each.num_agents, each.self_play) == (3, False)
        np.testing.assert_array_equal(each.observations(), shown[:, 1].reshape(12, -1))
    assert kg.load_log("play.csv", PAPER).observations().shape == (36, 3)


def test_logs_with_other_columns_are_not_mixed():
    env = kg.batched_env(PAPER, 3, log="play")
    env.reset(seed=0)
    env.step([[0, 0, 0]])
    for game in (ALL, PAPER.replace(observes="last_auction")):
        with pytest.raises(ValueError, match="holds the columns of another game"):
            kg.load_log("play", game)
    logged_play()
    with pytest.raises(ValueError, match="observes"):
        kg.load_log("play")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1,-2,7,5,1,2,-2,0", "rival_balance is -2"),
        ("1,5,5,7,1,2,-2,0", "balance_2 is above balance_1"),
        ("1,5,7,5,2,2,-2,0", "last_won is 2"),
        ("0,5,7,5,1,2,-2,0", "the last auction is"),
        ("1,5,7,5,-1,-1,3,-1", "the last auction is"),
        ("1,5,7,5,1,2,-2.5,0", "last_transfer is '-2.5'"),
    ],
)
def test_impossible_observations_in_a_csv_file_are_refused(cells, message):
    header = ",".join(["episode", "agent", "action", *ObservationLayout(ALL, 3).names])
    Path("play.csv").write_text(f"{header}\n0,0,1,1,6,0,{cells}\n")
    with pytest.raises(ValueError, match=f"line 2: {message}"):
        kg.load_log("play.csv", ALL)
    Path("play.csv").write_text(f"{header.replace('last_bid', 'bid')}\n0,0,1,1,6,0,{cells}\n")
    with pytest.raises(ValueError, match="has no column last_bid"):
        kg.load_log("play.csv", ALL)
