"""A finite population that plays epoch by epoch."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.auctions import AuctionResults, run_auctions, serve_by_priority
from karma_gym.economy.checks import checked_flows, distinct_agents, require_options, whole_numbers
from karma_gym.economy.endowment import HasDistribution, assign_types, initial_state, with_total
from karma_gym.economy.last_auction import after_auctions, after_trips, before_any
from karma_gym.economy.matching import Matcher
from karma_gym.economy.sampling import Categorical, Seed, generator
from karma_gym.economy.trips import Trips, assign, travel
from karma_gym.game.actions import choices
from karma_gym.game.agent_type import IDLE, WON
from karma_gym.game.currency import redistribute
from karma_gym.game.fixed import FixedGame
from karma_gym.game.limits import MAX_AGENTS, whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import ABSENT, others_balances
from karma_gym.game.rules.receivers import RECEIVERS
from karma_gym.game.rules.rounding import equal_shares


@dataclass(slots=True)
class Epoch:
    """What happened to each agent in one epoch. The state after it is in the economy."""

    rewards: NDArray[np.float64]
    """Minus the cost."""
    wins: NDArray[np.integer]
    encounters: NDArray[np.integer]
    bids: Integers
    """The bid after clipping to the balance; the last one, for an agent who met several groups."""
    transfers: Integers
    """Karma received from peers or as a negative price, less Karma paid."""
    previous_karma: Integers
    previous_urgency: Integers
    options: Integers | None = None
    """In a game with options, the one that was taken; or, by an agent who stayed at home, only chosen."""
    delays: NDArray[np.float64] | None = None
    """In a game with options, the delay that was borne."""

    @property
    def won(self) -> NDArray[np.bool_]:
        return self.wins > 0

    @property
    def played(self) -> NDArray[np.bool_]:
        return self.encounters > 0


@dataclass(frozen=True, slots=True)
class Interaction:
    """The result of `Economy.interact`, in the shape of its `groups`."""

    won: NDArray[np.bool_]
    rewards: NDArray[np.float64]
    transfers: Integers


@dataclass(slots=True)
class _OpenEpoch:
    record: Epoch
    last_outcome: NDArray[np.int8]
    prizes: Integers
    last_auction: Integers


class Economy:
    """Agents with the arrays `karma`, `urgency` and `types`.

    What the game `observes` is in the attribute of each entry's name: `epoch`, `rival_balance`, `balances`, and
    `last_auction`, which is `[..., agent, column]`. With "rival_balance" the pairs are drawn before each epoch,
    and drawn again if agents join or leave.

    Args:
        game: A preset's name, a file, a dict or a `Game`.
        num_agents: The size of the population.
        seed: A whole number, or a NumPy generator to draw from.
        start: An `Equilibrium` to draw the first states from, in place of the game's endowment.
        interactions: The number of groups in an epoch, in place of the game's participation rate.
        batch: Run this many separate populations, with arrays of shape `[batch, agent]`. Where a rate
            leaves the number of players or winners to chance, they share that one draw.
    """

    game = FixedGame()

    def __init__(
        self,
        game: GameLike = "paper",
        num_agents: int = 200,
        seed: Seed = None,
        *,
        start: HasDistribution | None = None,
        interactions: int | None = None,
        batch: int | None = None,
    ) -> None:
        self.game = game = load_game(game)
        num_agents = whole_number("num_agents", num_agents, 2, MAX_AGENTS)
        lead = () if batch is None else (whole_number("batch", batch, 1, MAX_AGENTS // num_agents),)
        if interactions is not None:
            self._require_groups("interactions")
        self._interactions = None if interactions is None else whole_number("interactions", interactions, 1)
        self._matcher = Matcher(game.auction, num_agents, math.prod(lead), self._interactions)
        self._rng = generator(seed)
        self._receiver = RECEIVERS[game.auction.receiver]
        # Settings are slow to ask, next to the step of a small population.
        self._levels, self._several_types = game.num_urgencies, game.num_types > 1
        self._overflows = game.pools_payments or not self._receiver.pools
        self._rewards = (0.0 - game.costs).ravel()
        self._next_urgency = Categorical(game.urgency_transitions)
        self._sees_rival, self._sees_auction = game.sees("rival_balance"), game.sees("last_auction")
        self._open: _OpenEpoch | None = None

        self.types: Integers = np.tile(assign_types(game.shares, num_agents), (*lead, 1))
        self.urgency, self.karma = initial_state(game, self.types, start, self._rng)
        self.restart_clock()
        self.last_auctions: list[AuctionResults] = []  # Rendering shows who met whom.
        if self._sees_rival:
            self._draw_rivals()

    @property
    def num_agents(self) -> int:
        return self.karma.shape[-1]

    @property
    def rival_balance(self) -> Integers:
        """The balance of the agent that each is about to meet, or -1 for one who will sit out."""
        if not self._sees_rival:
            raise ValueError('pairs are drawn ahead of the bids only in a game that observes "rival_balance"')
        return np.where(self._rivals == ABSENT, ABSENT, np.take_along_axis(self.karma, self._rivals, axis=-1))

    @property
    def balances(self) -> Integers:
        """`[..., agent, n - 1]`: the balances of each agent's others, highest first."""
        return others_balances(self.karma, self.karma)

    def restart_clock(self) -> None:
        """Let the present state be that of epoch 0, which follows no auction."""
        self.epoch = 0
        if self._sees_auction:
            self.last_auction = before_any(self.karma.shape)

    def step(self, bids: ArrayLike) -> Epoch:
        """Play one epoch with a bid from every agent. A bid above the balance is clipped to it.

        With options, each agent hands in an action, `bid × number of options + option`.
        """
        self._require_closed()
        if self.game.options is not None:
            return self._travel(whole_numbers("actions", bids, self.karma.shape))
        bids = np.minimum(whole_numbers("bids", bids, self.karma.shape), self.karma)
        return self._whole_epoch(self._hold_auctions(bids), bids)

    def allocate(self, priority: ArrayLike, flows: ArrayLike | None = None) -> Epoch:
        """Play one epoch with no auction: in each group, the highest priorities win and nobody pays.

        With options, travellers are spread in proportion to `flows`, and the highest priorities have the least delays.
        """
        self._require_closed()
        priority = np.asarray(priority, dtype=float)
        if priority.shape != self.karma.shape or np.isnan(priority).any():
            raise ValueError(f"priority must have shape {self.karma.shape} and no NaN; got {priority.shape}")
        if self.game.options is not None:
            self._require_single()
            options, trips = assign(self.game, priority, checked_flows(self.game, flows), self._rng)
            return self._after_trips(np.zeros_like(options), options, trips)
        if flows is not None:
            raise ValueError("flows is for a game with options, and this game lists none")
        seats = serve_by_priority(self.game.auction, self._groups(), priority, self._rng)
        return self._whole_epoch([seats], np.zeros_like(self.karma))

    def begin_epoch(self) -> None:
        """Open an epoch whose groups the caller chooses: `interact` any number of times, then `close_epoch`."""
        self._require_groups("begin_epoch()")
        self._require_single()
        if self._sees_rival:
            raise ValueError(
                'with observes = "rival_balance" the pairs are drawn before agents see them, so begin_epoch() and '
                "interact() cannot choose others; play whole epochs by step()"
            )
        wins, encounters, bids, transfers, prizes = np.zeros((5, self.num_agents), dtype=np.int64)
        record = Epoch(np.zeros(self.num_agents), wins, encounters, bids, transfers, self.karma, self.urgency)
        outcomes = np.full(self.num_agents, IDLE, dtype=np.int8)
        self._open = _OpenEpoch(record, outcomes, prizes, before_any(bids.shape))

    def interact(self, groups: ArrayLike, bids: ArrayLike) -> Interaction:
        """Hold an auction in each row of `groups[group, seat]`, with `bids` of the same shape.

        One group may be given as a flat list. Payments between peers settle at once.
        """
        self._require_groups("interact()")
        opened, auction = self._require_open(), self.game.auction
        agents = distinct_agents("groups", groups, self.num_agents)
        if agents.ndim not in (1, 2) or (agents.size and agents.shape[-1] <= auction.winners):
            raise ValueError(
                f"groups has shape {agents.shape}; it must be [group, seat], "
                f"with more seats than winners = {auction.winners}"
            )
        offers = np.zeros_like(self.karma)
        offers[agents] = np.minimum(whole_numbers("bids", bids, agents.shape), self.karma[agents])
        members = self._rng.permuted(np.atleast_2d(agents).T, axis=0)
        auctions = [run_auctions(self.game, members, offers, self.karma, self._rng)]
        outcome, change = self._by_agent(auctions)
        rewards = self._rewards.take(self._situation(outcome))

        self.karma = self.karma + change
        opened.last_outcome[agents] = outcome[agents]
        if not self._receiver.pools:
            opened.prizes = self._with_overflow(opened.prizes, change)
        opened.record.rewards += rewards
        opened.record.wins += outcome == WON
        opened.record.encounters += outcome != IDLE
        opened.record.transfers += change
        opened.record.bids[agents] = offers[agents]
        if self._sees_auction:
            opened.last_auction[agents] = after_auctions(auctions, offers)[agents]
        return Interaction(outcome[agents] == WON, rewards[agents], change[agents])

    def close_epoch(self) -> Epoch:
        """Move urgencies by each agent's last outcome, share out the overflow and redistribute."""
        opened = self._require_open()
        situation = self._situation(opened.last_outcome)
        karma = self.karma + opened.prizes
        self._close(self._with_overflow(karma, opened.record.transfers) if self._receiver.pools else karma, situation)
        if self._sees_auction:
            self.last_auction = opened.last_auction
        self._open = None
        return opened.record

    def add_agents(self, types: ArrayLike) -> None:
        """Append agents of the given types. Each brings the mean balance, so Karma per head stays put."""
        self._require_single()
        joining = whole_numbers("types", types, None).ravel()
        if joining.max(initial=0) >= self.game.num_types:
            raise ValueError(f"types holds {joining.max()}; types run from 0 to {self.game.num_types - 1}")
        if joining.size:
            total = self._resize(self.num_agents + len(joining))
            brought = equal_shares(np.maximum(total - self.karma.sum(), 0), joining.shape, self._rng)
            urgency = Categorical(self.game.initial_urgency).sample(joining, self._rng)
            self.karma = with_total(np.append(self.karma, brought), total, self.game.currency.cap, self._rng)
            self.urgency, self.types = np.append(self.urgency, urgency), np.append(self.types, joining)
            if self._sees_auction:
                self.last_auction = np.vstack([self.last_auction, before_any(joining.shape)])
            if self._sees_rival:
                self._draw_rivals()

    def remove_agents(self, agents: ArrayLike) -> None:
        """Remove agents by number; later ones move up. Those who stay make good the change in Karma per head."""
        self._require_single()
        leaving = distinct_agents("agents", agents, self.num_agents).ravel()
        total = self._resize(self.num_agents - len(leaving))
        self.karma = with_total(np.delete(self.karma, leaving), total, self.game.currency.cap, self._rng)
        self.urgency, self.types = np.delete(self.urgency, leaving), np.delete(self.types, leaving)
        if self._sees_auction:
            self.last_auction = np.delete(self.last_auction, leaving, axis=0)
        if self._sees_rival and leaving.size:
            self._draw_rivals()

    def _resize(self, num_agents: int) -> int:
        """Prepare for a new population size, and return the total that keeps Karma per head."""
        if isinstance(self.game.auction.matching, tuple):
            raise ValueError("agents cannot join or leave when auction.matching lists edges between them")
        if self.game.sees("balances"):
            raise ValueError('agents cannot join or leave with observes = "balances", which has a column for each')
        num_agents = whole_number("num_agents", num_agents, 2, MAX_AGENTS)
        self._matcher = Matcher(self.game.auction, num_agents, 1, self._interactions)
        # While the total is the game's own, use the game's mean, so that roundings do not add up.
        on_target = self.karma.sum() == round(self.game.mean_karma * self.num_agents)
        return round((self.game.mean_karma if on_target else self.karma.mean()) * num_agents)

    def _new_pairs(self) -> Integers:
        return self._matcher.draw(self._rng)

    def _draw_rivals(self) -> None:
        """Make the coming epoch's pairs. Each agent holds its rival's number within their own population."""
        pairs = self._new_pairs()
        self._rivals = np.full(self.karma.shape, ABSENT)
        self._rivals.put(pairs, pairs[::-1] % self.num_agents)

    def _groups(self) -> Integers:
        """This epoch's `members[seat, group]`: the pairs that agents have seen, or else groups that are drawn now."""
        if not self._sees_rival:
            return self._matcher.draw(self._rng)
        first = np.flatnonzero(self._rivals > np.arange(self.num_agents))
        second = first - first % self.num_agents + self._rivals.take(first)
        return self._rng.permuted(np.stack([first, second]), axis=0)  # The order of the seats breaks ties.

    def _hold_auctions(self, bids: Integers) -> list[AuctionResults]:
        return [run_auctions(self.game, self._groups(), bids, self.karma, self._rng)]

    def _redistributed(self, karma: Integers) -> Integers:
        return redistribute(self.game.currency, karma, self._rng)

    def _by_agent(self, auctions: list[AuctionResults]) -> tuple[NDArray[np.int8], Integers]:
        """Each agent's outcome and change in balance."""
        outcome, change = np.empty(self.karma.size, np.int8), np.empty(self.karma.size, np.int64)
        if not auctions or auctions[0].members.size < self.karma.size:
            outcome[:], change[:] = IDLE, 0
        for seats in auctions:
            members = seats.members.ravel()
            outcome[members] = seats.won.ravel().view(np.int8)
            change[members] = seats.change.ravel()
        return outcome.reshape(self.karma.shape), change.reshape(self.karma.shape)

    def _situation(self, outcome: NDArray[np.int8]) -> Integers:
        """Each agent's flat index into arrays of `[type, outcome, urgency]`."""
        index = outcome.astype(np.int64)
        if self._several_types:
            index += 3 * self.types
        index *= self._levels
        index += self.urgency
        return index

    def _with_overflow(self, karma: Integers, change: Integers) -> Integers:
        """`karma`, plus each agent's part of what was paid in auctions that made `change`."""
        parts = self._receiver.draw(self.game, self.types, change, self._rng) if self._overflows else None
        return karma if parts is None else karma + parts

    def _whole_epoch(self, auctions: list[AuctionResults], bids: Integers) -> Epoch:
        outcome, change = self._by_agent(auctions)
        situation = self._situation(outcome)
        wins, encounters = (outcome == WON).view(np.int8), (outcome != IDLE).view(np.int8)
        epoch = Epoch(self._rewards.take(situation), wins, encounters, bids, change, self.karma, self.urgency)
        self.last_auctions = auctions
        if self._sees_auction:
            self.last_auction = after_auctions(auctions, bids)
        self._close(self._with_overflow(self.karma + change, change), situation)
        return epoch

    def _travel(self, actions: Integers) -> Epoch:
        require_options(self.game, "actions", actions)
        bids, options = choices(self.game, actions, self.karma)
        return self._after_trips(bids, options, travel(self.game, bids, options, self._rng))

    def _after_trips(self, bids: Integers, options: Integers, trips: Trips) -> Epoch:
        outcome, delays, transfers, change = trips
        # A trip's outcome is in its delay, so unless types or outcomes matter, the urgency is all of the situation.
        situation = self._situation(outcome) if self._several_types or self._next_urgency.rows_differ else self.urgency
        wins, encounters = (outcome == WON).view(np.int8), (outcome != IDLE).view(np.int8)
        rewards = self._rewards.take(situation)
        rewards *= delays
        rewards += 0.0  # No minus sign on a zero.
        epoch = Epoch(rewards, wins, encounters, bids, transfers, self.karma, self.urgency, options, delays)
        if self._sees_auction:
            self.last_auction = after_trips(trips, bids, options)
        karma = self.karma + transfers
        self._close(karma if change is None else self._with_overflow(karma, change), situation)
        return epoch

    def _close(self, karma: Integers, situation: Integers) -> None:
        self.karma = self._redistributed(karma)
        self.urgency = self._next_urgency.sample(situation, self._rng)
        self.epoch += 1
        if self._sees_rival:
            self._draw_rivals()

    def _require_groups(self, what: str) -> None:
        if self.game.options is not None:
            raise ValueError(
                f"{what} is for agents who meet in groups; a game with options plays whole epochs by step()"
            )

    def _require_closed(self) -> None:
        if self._open is not None:
            raise ValueError("an epoch is open; call close_epoch() first")

    def _require_single(self) -> None:
        self._require_closed()
        if self.karma.ndim > 1:
            raise ValueError("a batch of economies can only play whole epochs by step(); leave out batch")

    def _require_open(self) -> _OpenEpoch:
        if self._open is None:
            raise ValueError("no epoch is open; call begin_epoch() first")
        return self._open
