"""Letting an agent's memory settle before it is scored, since discounted returns look only a few epochs ahead."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_agents.bidders.agent import Agent
from karma_agents.scoring.reference import Reference
from karma_gym import Game
from karma_gym.arrays import Integers
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.economy import Epoch
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.game.actions import played
from karma_gym.game.observations import ObservationLayout, Observations, own_state
from karma_gym.nash.solver import starting_state

BURN_IN_EPOCHS = 2000
"""After 400, pacing's regret on `patient` is still twice what it settles at."""
_COPIES = 2048
_FEWEST_COPIES = 64
_MOST_AGENTS = 16_384
"""Among n agents each copy needs a whole economy, so there are fewer."""


class Turn(NamedTuple):
    actions: Integers
    memories: NDArray[Any]
    epoch: Epoch


def self_play(agent: Agent, economies: IndependentEconomies) -> Iterator[Turn]:
    """The epochs, without end, of economies in which everyone is the agent."""
    layout = ObservationLayout(economies.game)
    memories = None
    while True:
        chosen, memories = agent.bidder(layout.observe(economies).reshape(-1, layout.width), memories)
        actions = played(economies.game, chosen.reshape(economies.karma.shape), economies.karma)
        yield Turn(actions, memories, economies.step(actions))


def _recalling(agent: Agent, memories: NDArray[Any], remembered_types: Integers, seed: int) -> Agent:
    """The agent, but it begins each episode with one of the memories of its type."""
    rng = np.random.default_rng([seed, 4])

    def recalled(types: NDArray[Any]) -> NDArray[Any]:
        rows = np.empty(len(types), dtype=np.int64)
        for kind in np.unique(types):
            own = np.flatnonzero(remembered_types == kind)
            # No copy may have been of a very rare type.
            rows[types == kind] = rng.choice(own if len(own) else len(memories), np.sum(types == kind))
        return memories[rows]

    def act(observations: Observations, memory: NDArray[Any] | None) -> Any:
        return agent.bidder(observations, recalled(own_state(observations).types) if memory is None else memory)

    return Agent(act, memory=True)


def settled_among_nash(agent: Agent, nash: Reference, seed: int) -> Agent:
    """The agent, with the memories of many copies that have each played alone among Nash bidders."""
    size = nash.num_agents or 1
    copies = int(np.clip(_MOST_AGENTS // size, _FEWEST_COPIES, _COPIES))
    env = BidderVectorEnv(copies, nash.game, population=nash, max_episode_steps=None)
    observations, _ = env.reset(seed=seed)
    bids, memories = agent.bidder(observations, None)
    for _ in range(BURN_IN_EPOCHS):
        observations, *_ = env.step(bids)
        bids, memories = agent.bidder(observations, memories)
    return _recalling(agent, memories, own_state(observations).types, seed)


def settled_in_self_play(agent: Agent, game: Game, num_agents: int, seed: int) -> Agent:
    """The agent, with the memories that it reaches in economies of `num_agents` of its own kind."""
    count = max(_COPIES // num_agents, 1)
    rng = np.random.default_rng([seed, 6])
    economies = IndependentEconomies(game, num_agents, count, rng, start=starting_state(game))
    last = next(islice(self_play(agent, economies), BURN_IN_EPOCHS, None))
    return _recalling(agent, last.memories, economies.types.ravel(), seed)
