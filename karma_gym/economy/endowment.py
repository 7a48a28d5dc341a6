"""The types, urgencies and balances that a population starts with."""

from typing import Literal, Protocol, assert_never, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.sampling import Categorical
from karma_gym.game.game import Game
from karma_gym.game.rules.payouts import Equal
from karma_gym.game.rules.rounding import equal_shares, raffled_shares, weighted_shares

Start = Literal["steady_state", "endowment"]
"""Where a score or an episode begins: in the long run, or with the balances that the game hands out."""


@runtime_checkable
class HasDistribution(Protocol):
    """An equilibrium, or anything else with a `distribution[type, urgency, karma]`."""

    @property
    def distribution(self) -> NDArray[np.float64]: ...


def assign_types(shares: NDArray[np.float64], num_agents: int) -> Integers:
    """Types in blocks, whose sizes are as near to the shares as whole agents allow."""
    counts = np.floor(shares * num_agents + 1e-9).astype(np.int64)
    counts[np.argsort(counts - shares * num_agents, kind="stable")[: num_agents - counts.sum()]] += 1
    return np.repeat(np.arange(len(shares)), counts)


def with_total(karma: Integers, total: int, cap: int | None, rng: Generator) -> Integers:
    """Reach `total`: a shortfall is shared out equally, and a surplus is taken in proportion to balances."""
    gap = total - karma.sum(axis=-1)
    karma = karma - weighted_shares(np.maximum(-gap, 0), karma.astype(float), rng)
    return Equal().pay_out(karma, np.maximum(gap, 0), cap, rng)


def _drawn_from(game: Game, start: HasDistribution, types: Integers, rng: Generator) -> tuple[Integers, Integers]:
    if not isinstance(start, HasDistribution):
        raise ValueError(f"start = {start!r}: must be an Equilibrium; other endowments are set in the game")
    distribution = start.distribution
    if distribution.shape[:2] != (game.num_types, game.num_urgencies):
        raise ValueError(
            f"start has {distribution.shape[0]} types and {distribution.shape[1]} urgency levels; "
            f"this game has {game.num_types} and {game.num_urgencies}"
        )
    # Evenly spaced quantiles, dealt out at random, leave the total so near its target that few need adjusting.
    states = np.empty_like(types)
    for kind, shares in enumerate(distribution):
        members, cumulative = np.atleast_2d(types)[0] == kind, shares.T.cumsum()
        count = max(members.sum(), 1)
        ranks = (np.arange(members.sum()) + rng.random((*types.shape[:-1], 1))) / count
        states[..., members] = rng.permuted(np.searchsorted(cumulative[:-1], ranks * cumulative[-1]), axis=-1)
    karma, urgency = np.divmod(states, game.num_urgencies)
    return urgency, karma


def initial_state(
    game: Game, types: Integers, start: HasDistribution | None, rng: Generator
) -> tuple[Integers, Integers]:
    """Urgencies and balances for agents of `types`.

    The total is `mean_karma` per head, to the nearest unit; but an open economy's own state keeps its mean.
    """
    if start is None:
        karma = endowed_karma(game, types, rng)
        return Categorical(game.initial_urgency).sample(types, rng), karma
    urgency, karma = _drawn_from(game, start, types, rng)
    mean = game.mean_karma
    if game.is_open and getattr(getattr(start, "game", None), "is_open", False):
        mean = np.average(np.arange(start.distribution.shape[2]), weights=start.distribution.sum((0, 1)))
    return urgency, with_total(karma, round(mean * types.shape[-1]), game.currency.cap, rng)


def endowed_karma(game: Game, types: Integers, rng: Generator) -> Integers:
    """The balances that the game's endowment gives to agents of `types`."""
    endowment = game.currency.endowment
    cap = game.currency.cap
    agents = types.shape[-1]
    amount = np.full(types.shape[:-1], round(game.mean_karma * agents))
    match endowment:
        case "equal":
            karma = equal_shares(amount, types.shape, rng)
        case "weighted":
            karma = weighted_shares(amount, game.weights[types], rng)
        case "random":
            karma = raffled_shares(amount, np.ones(types.shape, dtype=bool), rng)
        case "equilibrium":
            raise ValueError('currency.endowment = "equilibrium" needs the equilibrium: pass start=solve(game)')
        case tuple():
            if len(endowment) != agents:
                raise ValueError(f"currency.endowment lists {len(endowment)} balances, but num_agents = {agents}")
            karma = np.broadcast_to(endowment, types.shape).astype(np.int64)
        case _:
            assert_never(endowment)
    if cap is not None:
        karma = Equal().pay_out(karma, 0 * amount, cap, rng)
    return karma
