"""The columns that `observes` adds to an agent's own state, and observations that bring out a bidder's use of them."""

from typing import get_args

import numpy as np

from karma_gym import Economy, Game
from karma_gym.game.actions import played
from karma_gym.game.game import Observed
from karma_gym.game.observations import ObservationLayout, Observations

HISTORY = tuple(entry for entry in get_args(Observed) if entry not in ("rival_balance", "balances"))
"""These entries change no equilibrium, so a bidder that uses them is scored as one with memory."""
_SEATS = 128
_EPOCHS = 64
_LATEST_EPOCH = 100_000


def sampled_observations(game: Game, num_agents: int | None) -> Observations:
    """`[row, column]`: the distinct observations of agents who act at random. Half are moved to a later epoch.

    They come from a real economy, so that their columns fit each other, as the balances do that add up to all Karma.
    """
    layout = ObservationLayout(game, num_agents)
    size = _SEATS if game.auction.participants == "all" else max(_SEATS, int(game.auction.participants))
    if num_agents is not None and (game.sees("balances") or num_agents < size):
        size = num_agents
    rng = np.random.default_rng(0)
    plain = game.replace(auction={"matching": "random"}, currency={"endowment": "equal"})
    economy = Economy(plain, size, rng, batch=max(_SEATS // size, 1))
    rows = []
    for _ in range(_EPOCHS):
        rows.append(rng.permutation(layout.observe(economy).reshape(-1, layout.width))[:_SEATS])
        highest = np.minimum(economy.karma, game.num_bids - 1)
        bids = ((highest + 1) * rng.random(highest.shape) ** 2).astype(np.int64)
        options = rng.integers(game.num_options, size=bids.shape)
        economy.step(played(game, bids * game.num_options + options, economy.karma))
    observations = np.concatenate(rows)
    if game.sees("epoch"):
        moved = observations[1::2]
        moved[:, layout.places["epoch"]] = np.rint(_LATEST_EPOCH ** rng.random(len(moved)))
    return np.unique(observations, axis=0)
