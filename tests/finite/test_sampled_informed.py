"""Sampling against a deviator who sees others' balances, checked against plain loops and against the blind game."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.economy.play import WithMemory, playing
from karma_gym.finite.evaluation import evaluate_profile, regret
from karma_gym.finite.profile import Informed, Profile
from karma_gym.finite.sampled import informed_play
from karma_gym.finite.sampled.economy import SampledEconomy
from karma_gym.finite.sampled.measuring import fairness
from karma_gym.finite.sampled.play import Play
from karma_gym.game.observations import ObservationLayout, chances_of_table
from tiny_games import BASE, TINY, random_table

LITTLE = 0.02
THREE = BASE.replace(mean_karma=2)


def matching_bidder(game):
    """When urgent, it bids what its fourth column shows, if it can: its rival's balance, or the richest one's."""

    def chances(observations):
        urgency, karma, _, seen = observations[:, :4].astype(int).T
        return np.eye(game.num_actions)[urgency * np.clip(seen, 0, np.minimum(karma, game.num_actions - 1))]

    return chances


def plain_values(game, chances):
    """From equal balances among three agents: the value of `chances`, and of the best response to two who play it."""
    layout = ObservationLayout(game, 3)
    states = [karma for karma in itertools.product(range(7), repeat=3) if sum(karma) == 6]
    urgencies, costs, discount = [0.6, 0.4], [1, 4], 0.7

    def bids_of(agent, rival, karma, urgency):
        others = np.delete(karma, agent)
        seen = layout.assemble(
            urgency=[urgency], karma=karma[agent], types=0, rival_balance=karma[rival], balances=others
        )
        return np.bincount(np.minimum(range(game.num_actions), karma[agent]), chances(seen)[0], 7)

    # The axes are the state, who sits out, agent 0's urgency and its bid.
    own, rewards = np.zeros((2, len(states), 3, 2, 7))
    moves = np.zeros((*own.shape, len(states)))
    for (state, karma), idle in itertools.product(enumerate(states), range(3)):
        one, other = (agent for agent in range(3) if agent != idle)
        ones, others = (
            sum(chance * bids_of(agent, rival, karma, urgency) for urgency, chance in enumerate(urgencies))
            for agent, rival in ((one, other), (other, one))
        )
        own[state, idle] = [bids_of(0, other, karma, urgency) for urgency in range(2)]
        for action in range(7):
            offers = ones if idle == 0 else np.eye(7)[min(action, karma[0])]
            for bid, rivals_bid, coin in itertools.product(*map(np.flatnonzero, (offers, others)), (-0.5, 0.5)):
                chance = offers[bid] * others[rivals_bid] / 2
                won = bid + coin > rivals_bid
                after = list(karma)
                after[one] -= bid if won else -rivals_bid
                after[other] += bid if won else -rivals_bid
                moves[state, idle, :, action, states.index(tuple(after))] += chance
                rewards[state, idle, :, action] -= chance * np.array(costs) * (idle != 0 and not won)

    kept, best = np.zeros((2, len(states)))
    for _ in range(40):
        kept = (own * (rewards + discount * moves @ kept)).sum(axis=3).mean(axis=1) @ urgencies
        action_values = rewards + discount * moves @ best
        if not game.sees("rival_balance"):
            action_values = action_values.mean(axis=1, keepdims=True)
        best = action_values.max(axis=3).mean(axis=1) @ urgencies
    return kept[states.index((2, 2, 2))], best[states.index((2, 2, 2))]


@pytest.mark.parametrize("observes", [["rival_balance"], ["balances"]])
def test_three_informed_agents_agree_with_plain_loops(observes):
    game = THREE.replace(observes=observes)
    chances = matching_bidder(game)
    value, best = plain_values(game, chances)
    profile = Profile(game, [Informed(chances)] * 3)
    found = evaluate_profile(profile, "endowment", method="sampled", effort=LITTLE)
    alone = SampledEconomy(profile, "endowment", 1, LITTLE).regret(Informed(chances))
    assert abs(found.mean_value - value) <= 2 * found.value_margin
    for gain, margin in ((found.exploitability, found.exploitability_margin), (alone.regret, alone.margin)):
        assert 0.9 * (best - value) - 2 * margin <= gain <= best - value + 2 * margin
        assert margin < 0.2 * (best - value)


def test_seeing_the_rival_is_worth_a_fifth_among_many():
    found = kg.finite.evaluate(PAPER.replace(observes=["rival_balance"]), kg.solve(PAPER), 200, effort=0.1)
    assert abs(found.relative_exploitability - 0.201) <= 2 * found.relative_exploitability_margin < 0.025


def test_sampling_finds_most_of_what_the_balances_add_to_a_blind_table():
    game = PAPER.replace(mean_karma=3, types=[{"discount": 0.8, "urgency": [0.5, 0.5]}], observes=["balances"])
    policy = kg.solve(game.blind)
    blind, exact = (kg.finite.evaluate(each, policy, 3, method="exact").exploitability for each in (game.blind, game))
    found = kg.finite.evaluate(game, policy, 3, method="sampled", effort=0.1)
    assert (blind + exact) / 2 < found.exploitability <= exact + 2 * found.exploitability_margin
    assert 4 * found.exploitability_margin < exact - blind


@pytest.mark.parametrize(
    ("name", "observes"),
    [
        ("two winners", "balances"),
        ("a lane and participation", "balances"),
        ("posted prices", "balances"),
        ("auctioned options", "balances"),
        ("types with urgency that persists", "balances"),
        ("an open economy", ["rival_balance", "balances"]),
        ("an unpaid excess", "rival_balance"),
        ("a graph", "rival_balance"),
    ],
)
def test_an_informed_deviator_does_no_worse_than_the_best_blind_table(name, observes):
    game, agents = TINY[name]
    policy = random_table(game, 0)
    blind = kg.finite.evaluate(game, policy, agents, method="exact")
    found = kg.finite.evaluate(game.replace(observes=observes), policy, agents, method="sampled", effort=LITTLE)
    assert abs(found.mean_value - blind.mean_value) <= 2 * found.value_margin
    assert found.exploitability >= blind.exploitability - 2 * found.exploitability_margin
    assert found.exploitability_margin < 0.3 * blind.exploitability


@pytest.mark.parametrize(("observes", "agents"), [([], 3), (["balances"], 3), (["rival_balance"], 2)])
def test_chances_are_scored_exactly_where_they_can_be(observes, agents):
    game = BASE.replace(observes=observes)
    table = random_table(game, 0)
    chances = chances_of_table(game, table)
    found = kg.finite.evaluate(game, SimpleNamespace(probabilities=chances), agents)
    alone = regret(Profile(game, [table] * agents), Informed(chances))
    expected = kg.finite.evaluate(game, table, agents, method="exact").exploitability
    assert found.exact
    assert alone.exact
    assert [found.exploitability, alone.regret] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("cached", [2**8, 2**20])
def test_cached_chances_answer_the_observation_that_each_agent_has(cached, monkeypatch):
    monkeypatch.setattr(informed_play, "_CACHED_CHANCES", cached)
    game = PAPER.replace(observes=["rival_balance", "balances"], types=[PAPER.types[0]] * 2)
    layout = ObservationLayout(game, 5)

    def bids(observations):
        return (observations.astype(int) @ np.arange(1, layout.width + 1)) % 5

    strategy = Informed(lambda observations: np.eye(game.num_actions)[bids(observations)])
    play = Play(Profile(game, [strategy] * 5), 200, np.random.default_rng(0))
    for _ in range(20):
        expected = np.minimum(bids(layout.observe(play.economies)), play.economies.karma)
        np.testing.assert_array_equal(play.step().actions, expected)


def test_fairness_is_that_of_the_table_which_the_chances_follow():
    game = PAPER.replace(observes=["rival_balance"])
    table = random_table(game, 0)
    figures = [
        fairness(Profile(game, [strategy] * 10), "steady_state", 200, 100)
        for strategy in (table, Informed(chances_of_table(game, table)))
    ]
    assert figures[1] == pytest.approx(figures[0], rel=0.1)


def test_an_agent_with_memory_is_scored_against_the_informed_deviator():
    game = THREE.replace(observes=["rival_balance"])
    chances = matching_bidder(game)
    value, best = plain_values(game, chances)
    found = regret(Profile(game, [Informed(chances)] * 3), playing(game, chances), "endowment", effort=0.05)
    assert abs(found.regret - (best - value)) <= 2 * found.margin < 0.5 * (best - value)


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_the_past_leaves_a_tables_score_as_in_the_blind_game(method):
    games = (BASE, BASE.replace(observes=["epoch", "last_auction"]))
    blind, found = (kg.finite.evaluate(game, random_table(game, 0), 3, method=method, effort=LITTLE) for game in games)
    assert (found.mean_value, found.exploitability) == (blind.mean_value, blind.exploitability)


def test_a_newcomer_with_memory_sees_the_past_of_its_own_episode():
    game = BASE.replace(observes=["epoch", "last_auction"])
    layout = ObservationLayout(game)
    seen = []

    def act(observations, rewards):
        seen.append(observations)
        return np.ones(len(observations), dtype=int)

    regret(Profile(game, [random_table(game, 0)] * 2), WithMemory(lambda count, seed: act), effort=LITTLE)
    assert [set(layout.read(each, "epoch")) for each in seen[:2]] == [{0}, {1}]
    assert [set(layout.read(each, "last_won")) for each in seen[:2]] == [{-1}, {0, 1}]


def test_probabilities_that_heed_the_epoch_are_played_as_they_are():
    """Everyone bids 1 in epoch 0 if urgent, and tosses coins from then on."""
    game = BASE.replace(mean_karma=2, observes=["epoch"])

    def probabilities(observations):
        return np.eye(game.num_actions)[((observations[:, 0] == 1) & (observations[:, 3] == 0)).astype(int)]

    found = kg.finite.evaluate(game, SimpleNamespace(probabilities=probabilities), 2, start="endowment")
    first_cost = 0.6 * 0.7 * 1 + 0.4 * 0.2 * 4
    later_cost = (0.6 * 1 + 0.4 * 4) / 2
    assert abs(found.mean_value + first_cost + later_cost * 0.7 / 0.3) <= 2 * found.value_margin < 0.1


@pytest.mark.parametrize(
    ("probabilities", "agents", "words"),
    [
        (lambda observations: np.ones((len(observations), 1)), 8, "must be \\[n, action\\]"),
        (lambda observations: np.ones((len(observations), BASE.num_actions)), 8, "sum to 1"),
        (matching_bidder(BASE), 201, "at most 200 agents"),
    ],
)
def test_what_cannot_be_played_is_refused(probabilities, agents, words):
    with pytest.raises(ValueError, match=words):
        kg.finite.evaluate(BASE.replace(observes=["balances"]), SimpleNamespace(probabilities=probabilities), agents)
