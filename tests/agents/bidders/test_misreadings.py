"""Where the reader cannot be sure of an agent, it warns or refuses, and points to the log."""

import math
from functools import partial
from types import ModuleType, SimpleNamespace

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium import wrappers
from pettingzoo.utils import BaseParallelWrapper, BaseWrapper
from stable_baselines3 import PPO
from torch import nn

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_agents import Agent, policy_table, score_population
from karma_agents.bidders import players
from karma_agents.bidders.reader import Reader
from karma_gym.wrappers import BoundBalanceVector

ID = "karma_gym/Bidder-v0"
LOG = r'.*\n.*log="runs/play".*\n.*score\(karma_gym.load_log\("runs/play"\)\)'
score = partial(karma_agents.score, num_agents=math.inf)


def halving(seen):
    return seen[..., 0] * np.ceil(seen[..., 1] / 2)


HALVING = policy_table(halving, PAPER)


def logits_of(seen):
    return -((np.arange(29) - halving(np.asarray(seen)).astype("f")[..., None]) ** 2)


def greedy(actor):
    return Agent(actor, logits=True, deterministic=True)


def assert_doubted(agent, words, game=PAPER):
    with pytest.warns(UserWarning, match=f"not verified.*{words}{LOG}"):
        assert not score(agent, game).verified


class LastSeat(gymnasium.Env):
    def __init__(self):
        self.economy = kg.parallel_env(PAPER, 3)
        self.observation_space = self.economy.observation_space("agent_2")["observation"]
        self.action_space = self.economy.action_space("agent_2")


class EveryTurn(BaseWrapper, gymnasium.Env):
    def __init__(self):
        super().__init__(kg.env(PAPER, 3))
        self.observation_space = self.env.observation_space("agent_0")["observation"]
        self.action_space = self.env.action_space("agent_0")


@pytest.mark.parametrize("adapter", [LastSeat, EveryTurn])
def test_an_adapter_that_changes_the_number_of_seats_is_refused(adapter):
    with pytest.raises(ValueError, match=f"{adapter.__name__} shows 3 agents of the economy as 1{LOG}"):
        score(Agent(halving, env=adapter()))
    np.testing.assert_array_equal(policy_table(Agent(halving, env=adapter(), wrappers=[]), PAPER), HALVING)


class ScriptedRival(BaseParallelWrapper):
    def step(self, actions):
        return self.env.step(actions | {"agent_1": 0})


def plain(game=PAPER):
    env = kg.parallel_env(game, 2)
    return supersuit.observation_lambda_v0(env, lambda seen, _: seen["observation"], lambda space: space["observation"])


def with_ids(game=PAPER):
    return supersuit.agent_indicator_v0(plain(game))


@pytest.mark.parametrize("make", [with_ids, lambda: ScriptedRival(plain())], ids=["shown", "done"])
def test_wrappers_that_tell_agents_apart_cannot_play_named_agents(make):
    agents = {name: Agent(halving, env=make()) for name in ("agent_0", "agent_1")}
    with pytest.raises(ValueError, match=f"agent_0: .* treats the agents differently{LOG}"):
        score_population(agents, finite=True)


def test_agent_ids_are_doubted_where_a_name_would_matter_and_noise_is_not():
    def verified(env, game, size):
        reader = Reader(Agent(halving, env=env), game)
        reader.check_seats(size, named=False)
        with reader.player(2):
            return reader.verified

    two_types = kg.load_game("two_types")
    assert verified(with_ids(), PAPER, 2)
    assert not verified(with_ids(), PAPER, 3)
    assert not verified(with_ids(two_types), two_types, 2)
    assert verified(supersuit.sticky_actions_v0(plain(), 0.25), PAPER, 3)
    assert verified(supersuit.frame_stack_v1(plain(), 2), PAPER, 3)


def test_logits_must_be_as_many_as_the_actions():
    with pytest.raises(ValueError, match=f"logits of width 1, and there are 29 actions{LOG}"):
        score(greedy(lambda seen: (seen[:, 1:2], logits_of(seen))))
    assert_doubted(greedy(lambda seen: np.hstack([seen[:, :1], logits_of(seen)])), "logits of width 30")
    assert score(greedy(lambda seen: (logits_of(seen), seen[:, 1:2]))).verified


@pytest.mark.parametrize(
    ("actor", "name"),
    [
        (lambda seen, state=None: (halving(seen), seen), "state"),
        (lambda seen, scale=1, hx=None: (halving(seen), (seen, seen)), "hx"),
        (lambda seen, prev_action=0: halving(seen), "prev_action"),
    ],
)
def test_an_optional_argument_that_may_be_state_is_doubted(actor, name):
    assert_doubted(actor, f"argument '{name}' may be its memory.*memory=True")


@pytest.mark.parametrize(
    "actor",
    [lambda seen, state=None, info=None: (halving(seen), state), lambda seen, action=None: (halving(seen), seen)],
    ids=["Tianshou", "CleanRL"],
)
def test_a_signature_that_only_looks_recurrent_is_not(actor):
    assert score(actor).verified


def test_a_recurrent_layer_that_is_given_no_state_is_doubted():
    cell = nn.GRUCell(3, 29)
    for weights in cell.parameters():
        nn.init.zeros_(weights)
    nn.init.ones_(cell.bias_ih[-1])  # So it makes the highest bid, and never hoards.
    assert_doubted(greedy(lambda seen: cell(seen)), "holds a GRUCell")


def test_a_wrapper_from_another_game_is_doubted_unless_it_cannot_have_kept_any():
    held_out = PAPER.replace(mean_karma=3, auction={"max_bid": 28})
    assert_doubted(
        Agent(halving, env=wrappers.TransformObservation(gymnasium.make(ID, game=held_out), np.copy, None)),
        "differs in mean_karma.*, and TransformObservation may have kept",
    )
    assert score(Agent(halving, env=wrappers.FlattenObservation(gymnasium.make(ID, game=held_out)))).verified


def test_pacing_is_refused_in_another_game():
    for agent in (karma_agents.pacing(), Agent(karma_agents.pacing().bidder, memory=True)):
        with pytest.raises(ValueError, match="made for another game"):
            score(agent, "rare_urgency")


def in_dict(network):
    actors = {"agent_0": [network]}
    return lambda seen: actors["agent_0"][0](seen)


def in_attributes(network):
    run = SimpleNamespace(learner=SimpleNamespace(actor=network))
    return lambda seen: run.learner.actor(seen)


def in_python_module(network):
    module = ModuleType("networks")
    module.actor = network
    return lambda seen: module.actor(seen)


def unregistered(network):
    class Holder(nn.Module):
        def forward(self, seen):
            return self.heads[0](seen)

    holder = Holder()
    holder.heads = [network]
    return holder


def in_method(network):
    class Learner:
        def act(self, seen):
            return network(seen)

    return Learner().act


@pytest.mark.parametrize("held", [in_dict, in_attributes, in_python_module, unregistered, in_method])
def test_a_network_is_found_wherever_it_is_held(held):
    torch.manual_seed(0)
    network = nn.Sequential(nn.BatchNorm1d(3), nn.Linear(3, 29))
    table = policy_table(greedy(held(network)), PAPER)
    assert network.training
    assert network[0].num_batches_tracked == 0
    np.testing.assert_array_equal(table, policy_table(greedy(network), PAPER))


@pytest.mark.filterwarnings("ignore:.*torch.jit")
def test_frozen_torchscript_is_read():
    torch.manual_seed(0)
    network = nn.Linear(3, 29).eval()
    frozen = torch.jit.freeze(torch.jit.script(network))
    np.testing.assert_array_equal(policy_table(greedy(frozen), PAPER), policy_table(greedy(network), PAPER))


@pytest.mark.parametrize(
    ("actor", "words"),
    [
        (lambda seen: 3, "one observation at a time, pass lambda batch"),
        (lambda seen: halving(seen).item(), "one observation at a time, so pass lambda batch"),
        (lambda seen: halving(seen[0, :].reshape(seen.shape)), "batches of one, so pass lambda batch"),
        (lambda seen: halving(seen["observation"]), "PettingZoo's dict, so pass lambda seen, masks"),
        (SimpleNamespace(run=halving), "no function, model or table. Pass a function"),
        (Agent(halving, env=kg.env(PAPER, 2)), r"AEC environment. Pass env=karma_gym.parallel_env"),
    ],
)
def test_a_refusal_says_what_to_pass(actor, words):
    with pytest.raises(ValueError, match=words):
        score(actor)


@pytest.mark.parametrize(
    "actor", [halving, lambda seen: halving(seen[:, :, :]), lambda seen: seen[:, 0] * ((seen[:, 1] + 1) // 2)]
)
def test_a_function_is_read_through_batched_env(actor):
    env = kg.batched_env(PAPER, 3, 2)
    reader = Reader(Agent(actor, env=BoundBalanceVector(env, 9)), PAPER)
    np.testing.assert_array_equal(reader.table(64), policy_table(lambda seen: halving(np.minimum(seen, 9)), PAPER))
    assert (reader.verified, reader.population_size) == (True, 3)
    np.testing.assert_array_equal(policy_table(Agent(actor, env=env), PAPER), HALVING)


def test_a_function_that_reads_its_whole_economy_is_doubted():
    def richer(seen):
        return 3 * (seen[..., 1] > seen[..., 1].mean(axis=1, keepdims=True))

    with pytest.warns(UserWarning, match="single draw|reads the other agents") as caught:
        policy_table(Agent(richer, env=kg.batched_env(PAPER, 4)), PAPER)
    assert "not verified" in str(caught[0].message)


def test_a_model_learns_in_batched_env_and_is_read_from_it():
    env = karma_agents.from_vector_env(kg.batched_env(PAPER, 4, 2, max_episode_steps=3, autoreset_mode="SameStep"))
    model = PPO("MlpPolicy", env, gamma=0.8, n_steps=8, n_epochs=1, seed=0).learn(64)
    reader = Reader(model, PAPER)
    np.testing.assert_array_equal(reader.table(64), policy_table(Agent(model, wrappers=[]), PAPER))
    assert (reader.doubts, reader.population_size, model.ep_info_buffer[0]["l"]) == ((), 4, 3)


def test_progress_is_shown_only_now_and_then(monkeypatch, capsys):
    monkeypatch.setattr(players, "monotonic", iter([0, 4, 11, 15]).__next__)
    counter = players.Players()
    for _ in range(3):
        counter._add(1000)
    assert capsys.readouterr().err == "Still scoring: 2,000 steps played in 11 s\n"
