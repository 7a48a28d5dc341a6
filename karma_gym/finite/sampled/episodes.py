"""Episodes in which one agent of each economy deviates, from the start that is being scored.

Late epochs weigh little, so each time the discount has halved their weight, a random half of the economies is
dropped and the rest count double (Russian roulette). An episode so costs about 1.4 / (1 - discount) epochs.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.auctions import AuctionResults
from karma_gym.economy.endowment import Start
from karma_gym.economy.play import TableSampler, WithMemory
from karma_gym.finite.profile import Profile
from karma_gym.finite.sampled.informed_play import InformedSampler, rival_balances
from karma_gym.finite.sampled.play import Play, Transitions, informed_samplers
from karma_gym.nash.budget import Budget

TAIL = 1e-3
"""An episode runs until the rest of time has this share of the weight. A critic's value stands in for that rest."""
_FEWEST_ECONOMIES = 8
_FIRST_EPOCHS = 32
_CLOCK_EVERY = 256
"""A long episode looks at the clock after this many epochs. If the time is up, as many more stand for all the rest."""
_STANDARD_ERRORS = 3.0

Deviator = TableSampler | InformedSampler | WithMemory


def _window_means(play: Play, epochs: int) -> Floats:
    """`[economy, statistic]`: the mean reward, and the mean root of the balances, which falls as they spread."""
    totals = np.zeros((len(play), 2))
    for _ in range(epochs):
        transitions = play.step()
        totals[:, 0] += transitions.rewards.mean(axis=1)
        totals[:, 1] += np.sqrt(transitions.next_karma).mean(axis=1)
    return totals / epochs


def _burn_in(play: Play, most_epochs: int, budget: Budget) -> tuple[int, bool]:
    """Double the epochs until the last half looks like the quarter before it, in a paired test over the economies.

    Returns the epochs played, and whether the test was passed.
    """
    _window_means(play, _FIRST_EPOCHS // 2)
    earlier = _window_means(play, _FIRST_EPOCHS // 2)
    epochs = _FIRST_EPOCHS
    while True:
        later = _window_means(play, epochs)
        epochs *= 2
        change = later - earlier
        noise = change.std(axis=0, ddof=1) / np.sqrt(len(change))
        stationary = bool((abs(change.mean(axis=0)) <= _STANDARD_ERRORS * noise + 1e-12).all())
        if stationary or 2 * epochs > most_epochs or budget.is_up():
            return epochs, stationary
        earlier = later


class Starts:
    """Independent *lineages* of the economy, at its start. All samples from one lineage count as one observation."""

    def __init__(
        self, profile: Profile, start: Start, lineages: int, most_epochs: int, budget: Budget, rng: Generator
    ) -> None:
        self.profile = profile
        self.lineages = lineages
        self.budget = budget
        self.rng = rng
        self.running: Play | None = None
        """The lineages themselves, if they are at their steady state."""
        self.stationary = True
        self._epochs = 0
        self._informed = informed_samplers(profile)
        if start == "steady_state":
            self.running = Play(profile, lineages, rng, self._informed)
            self._epochs, self.stationary = _burn_in(self.running, most_epochs, budget)
            if profile.is_slow and self.stationary:
                self._epochs //= 2  # The test has shown that the second half changed nothing.

    def fresh(self, copies: int, *, roughly: bool = False) -> Play:
        """`copies` economies of each lineage, such that economy i is of lineage i modulo `lineages`.

        Args:
            roughly: They are only to fit a table on, so slow agents may skip the burn-in.
        """
        if self.running is not None and not self.profile.has_memory:
            return self.running.select(np.tile(np.arange(self.lineages), copies))
        play = Play(self.profile, self.lineages * copies, self.rng, self._informed)
        for _ in range(0 if roughly and self.profile.is_slow else self._epochs):
            play.step()
        return play


class Step(NamedTuple):
    """One epoch of the episodes that are still running."""

    weight: float
    """Its discount, times the number of episodes that each of these stands for."""
    episodes: Integers
    focal: Integers
    """The deviating agents, by their places in the flattened arrays."""
    everyone: Transitions
    rival_balance: Integers | None
    """What everyone saw of it before bidding, if the game shows it."""
    auctions: list[AuctionResults]


def mean_epochs(discount: float) -> float:
    """About how long an episode lasts, if it may be dropped."""
    return 1.4 / (1 - discount)


def horizon(discount: float, tail: float = TAIL) -> int:
    return math.ceil(math.log(tail) / math.log(max(discount, tail)))


def episodes(
    play: Play,
    discount: float,
    rng: Generator,
    budget: Budget,
    *,
    seats: Integers | None = None,
    strategy: Deviator | None = None,
    tail: float = TAIL,
) -> Iterator[Step]:
    """Play on, while the agent in `seats[economy]` follows `strategy`, if there is one."""
    count = len(play)
    agents = play.profile.num_agents
    running = np.arange(count)
    seats = np.zeros(count, dtype=np.int64) if seats is None else seats
    if isinstance(strategy, WithMemory):
        if not play.loop.players:
            play.economies.restart_clock()  # Its episode begins here, and nobody else minds the clock.
        play.loop.seat(running * agents + seats, strategy.begin(count, int(rng.integers(2**31))))
    can_thin = not play.loop.players
    epochs = horizon(discount, tail)
    end = epochs
    scale = 1.0
    for epoch in range(epochs):
        if epoch == end:
            return
        if epoch and epoch % _CLOCK_EVERY == 0 and epoch + _CLOCK_EVERY < end and budget.is_up():
            end = epoch + _CLOCK_EVERY
            scale = (1 - discount ** (epochs - epoch)) / (1 - discount**_CLOCK_EVERY)
        while can_thin and len(running) >= 2 * _FEWEST_ECONOMIES and discount**epoch * count <= len(running) / 2:
            kept = rng.permutation(len(running))[: len(running) // 2]
            running = running[kept]
            play = play.select(kept)
        focal = np.arange(len(running)) * agents + seats[running]
        actions = play.actions()
        state = play.economies
        if isinstance(strategy, TableSampler):
            actions.put(focal, strategy.bids(0, state.urgency.take(focal), state.karma.take(focal), rng))
        elif isinstance(strategy, InformedSampler):
            actions.put(focal, strategy.actions(state, focal, rng))
        rival_balance = rival_balances(state)
        everyone = play.step(actions)
        weight = scale * discount**epoch * count / len(running)
        yield Step(weight, running, focal, everyone, rival_balance, state.last_auctions)
