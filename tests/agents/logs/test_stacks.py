"""Random stacks of adapters, wrappers and policies: the value from each log agrees with plain rollouts."""

import math
import warnings

import gymnasium
import numpy as np
import pytest
import supersuit
from gymnasium.wrappers import vector as vector_wrappers
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

import karma_agents
import karma_gym as kg
from helpers import PAPER

ID = "karma_gym/Bidder-v0"
DISCOUNT = 0.6
EPOCHS = 19
GAME = PAPER.replace(mean_karma=3, auction={"max_bid": 5}, types=[{"discount": DISCOUNT, "urgency": [0.5, 0.5]}])
WEIGHTS = DISCOUNT ** np.arange(EPOCHS)


class Policy:
    """Noisy and linear in whatever it is shown. A recurrent one also heeds a trace of that."""

    def __init__(self, design, seed):
        self.weights = design.normal([1.5, 0.3, 0, 0, 0, 0], [0.5, 0.15, 0.3, 0.5, 0.2, 0.2])
        self.offset = design.choice([0, 0.5, 1])
        self.noise = design.choice([0, 0.3, 1])
        self.recurrence = design.choice([0, 0, 0.7])
        self.stickiness = design.choice([0, 0, 0, 0.3])
        self.rng = np.random.default_rng([seed, 1])

    def reset(self):
        self.trace = 0
        self.last = None

    def __call__(self, seen):
        signal = seen @ self.weights[: seen.shape[-1]]
        self.trace = signal + self.recurrence * (self.trace - signal)
        bids = np.clip(np.rint(self.trace + self.offset + self.rng.normal(0, self.noise, signal.shape)), 0, 5)
        if self.last is not None:
            bids = np.where(self.rng.random(bids.shape) < self.stickiness, self.last, bids)
        self.last = bids.astype(int)
        return self.last


def episode(policy, seen, step):
    """The discounted returns of one episode. `step` takes the bids, and gives the observations and the rewards."""
    policy.reset()
    returns = 0
    for weight in WEIGHTS:
        seen, rewards = step(policy(seen))
        returns = returns + weight * rewards
    return returns


def under_gymnasium(design, policy, seed, log):
    env = gymnasium.make_vec(ID, 1500, game=GAME, log=log)
    if design.random() < 0.5:
        env = vector_wrappers.NormalizeObservation(env)
    if design.random() < 0.5:
        env = vector_wrappers.TransformAction(env, lambda bids: (bids + 1) // 2)
    return episode(policy, env.reset(seed=seed)[0], lambda bids: env.step(bids)[:2])


def under_sb3(design, policy, seed, log):
    env = karma_agents.make_vec_env(GAME, 1500, seed=seed, log=log)
    if design.random() < 0.5:
        env = VecFrameStack(env, 2)
    if design.random() < 0.5:
        env = VecNormalize(env, norm_reward=False)
    return episode(policy, env.reset(), lambda bids: env.step(bids)[:2])


def with_agent_ids(design, policy, seed, log):
    """One policy for two agents, who see their own number. The returns are the first one's."""
    env = kg.batched_env(GAME, 2, 1000, log=log)

    def tagged(seen):
        return np.concatenate([seen, np.tile([[0], [2]], (1000, 1, 1))], axis=-1)

    def step(bids):
        seen, rewards, *_ = env.step(bids)
        return tagged(seen), rewards[:, 0]

    return episode(policy, tagged(env.reset(seed=seed)[0]), step)


def in_one_seat(design, policy, seed, log):
    """An adapter for the first agent of the PettingZoo environment, whose rival bids all that it has."""
    env = kg.parallel_env(GAME, 2, log=log)

    def step(bid):
        seen, rewards, *_ = env.step({"agent_0": bid, "agent_1": 5})
        return seen["agent_0"]["observation"], rewards["agent_0"]

    firsts = (env.reset(seed=1000 * seed + number)[0]["agent_0"]["observation"] for number in range(120))
    return np.array([episode(policy, first, step) for first in firsts])


def value_and_margin(log):
    with warnings.catch_warnings(action="ignore"):  # Those that say which figures a log cannot give.
        if log.self_play:
            found = karma_agents.score_population(log, start="endowment")
            return found.values["agent_0"], found.value_margins.get("agent_0", 0)
        found = karma_agents.score(log)
    return found.value, found.regret_margin


def test_the_values_of_a_hundred_random_stacks_agree_with_plain_rollouts():
    stacks = [under_gymnasium] * 4 + [under_sb3] * 3 + [with_agent_ids] * 2 + [in_one_seat]
    gaps = []
    for number, stack in enumerate(stacks * 10):

        def returns(seed, log, number=number, stack=stack):
            design = np.random.default_rng(number)
            return stack(design, Policy(design, seed), seed, log)

        returns(2 * number, f"log{number}")
        value, margin = value_and_margin(kg.load_log(f"log{number}"))
        plain = returns(2 * number + 1, None)
        joint = math.hypot(margin, 1.96 * plain.std(ddof=1) / math.sqrt(len(plain)))
        gaps.append(abs(value - plain.mean()) / joint)
    assert np.sum(np.array(gaps) > 1) <= 11
    assert max(gaps) < 2


def halving(seen):
    return (seen[:, 0] * ((seen[:, 1] + 1) // 2)).astype(int)


def assert_scores_as_halving(folder, size):
    found = karma_agents.score(folder, num_agents=math.inf)
    exact = karma_agents.score(halving, GAME)
    assert kg.load_log(folder).num_agents == size
    assert found.relative_regret == pytest.approx(exact.relative_regret, abs=1e-3)
    assert found.relative_exploitability == pytest.approx(exact.relative_exploitability, abs=1e-3)


def test_a_log_from_subprocesses_has_every_step():
    arguments = {"game": GAME, "log": "play"}
    env = make_vec_env(lambda: gymnasium.make(f"karma_gym:{ID}", **arguments), 2, 0, vec_env_cls=SubprocVecEnv)
    seen = env.reset()
    for _ in range(2500):
        seen, *_ = env.step(halving(seen))
    env.close()
    assert len(kg.load_log("play")) == 5000
    assert_scores_as_halving("play", None)


def test_a_log_from_supersuits_copies_has_every_step():
    env = kg.parallel_env(GAME, num_agents=20, max_cycles=100, log="play")
    env = supersuit.observation_lambda_v0(env, lambda seen, _: seen["observation"], lambda space: space["observation"])
    env = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(env), 3)
    seen, _ = env.reset(seed=0)
    for _ in range(500):
        seen, *_ = env.step(halving(seen))
    assert "30,000 agent-steps in 15 episodes, from 1 run" in repr(kg.load_log("play"))
    assert_scores_as_halving("play", 20)
