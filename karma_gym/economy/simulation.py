"""Simulating a whole population, with records whose memory does not grow with the epochs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.economy.endowment import HasDistribution
from karma_gym.economy.play import HasProbabilities, PlayLoop, ready_to_play
from karma_gym.economy.results import Simulation
from karma_gym.economy.sampling import Seed, generator
from karma_gym.game.limits import MAX_TABLE_ENTRIES, whole_number
from karma_gym.game.loading import GameLike

# Histograms count any higher balance in their last bin, so that minted Karma cannot make them grow for ever.
LAST_BALANCE = 2**16 - 1
LAST_TRANSITION = 2**11 - 1

# Small populations are tallied many epochs at a time, since each NumPy call has a fixed cost.
_AGENT_EPOCHS_PER_TALLY = 20_000


def _tallied(counts: Integers, *indices: Integers, weights: NDArray[Any] | None = None) -> Integers:
    """Add one count, or its weight, at each of `indices`. The histogram grows to fit."""
    shape = [max(size, int(index.max()) + 1) for size, index in zip(counts.shape, indices, strict=True)]
    flat = indices[0]
    for size, index in zip(shape[1:], indices[1:], strict=True):
        flat = flat * size + index
    added = np.bincount(flat.ravel(), None if weights is None else weights.ravel(), math.prod(shape))
    total = added.astype(np.int64, copy=False).reshape(shape)
    total[tuple(map(slice, counts.shape))] += counts
    return total


class Recorder:
    """Tallies the epochs of an economy. Call `add` right after each epoch, and `result` at any time."""

    def __init__(self, economy: Economy, *, trace: bool = False) -> None:
        if economy.karma.ndim > 1:
            raise ValueError("a recorder follows one population; leave out batch")
        self._economy, self._types = economy, economy.types
        self._waiting: list[Epoch] = []
        self._trace: list[Epoch] | None = [] if trace else None
        self._karma = economy.karma
        self._epochs = 0

        kinds = (economy.game.num_types, economy.game.num_urgencies)
        self._encounters, self._wins = np.zeros((2, economy.num_agents), dtype=np.int64)
        self._costs = np.zeros(economy.num_agents)
        self._met, self._won = np.zeros(kinds, dtype=np.int64), np.zeros(kinds, dtype=np.int64)
        self._states: Integers = np.zeros((*kinds, 1), dtype=np.int64)
        self._bids: Integers = np.zeros(1, dtype=np.int64)
        self._transitions: Integers = np.zeros((1, 1), dtype=np.int64)
        self._choices: Integers = np.zeros((*kinds, 1, economy.game.num_options), dtype=np.int64)
        self._delays = np.zeros(economy.game.num_options)

    def add(self, epoch: Epoch) -> None:
        """Record the epoch that the economy has just played."""
        if self._economy.types is not self._types:
            raise ValueError("agents have joined or left; start a new Recorder for the new population")
        if epoch.previous_karma is not self._karma:
            self._tally()
        self._karma = self._economy.karma
        self._waiting.append(epoch)
        if self._trace is not None:
            self._trace.append(epoch)
        if len(self._waiting) * len(self._types) >= _AGENT_EPOCHS_PER_TALLY:
            self._tally()

    def _tally(self) -> None:
        epochs, self._waiting = self._waiting, []
        if not epochs:
            return
        karma = np.array([*(epoch.previous_karma for epoch in epochs), self._karma])
        urgency = np.array([epoch.previous_urgency for epoch in epochs])
        encounters = np.array([epoch.encounters for epoch in epochs])
        wins = np.array([epoch.wins for epoch in epochs])
        bids = np.array([epoch.bids for epoch in epochs])

        self._epochs += len(epochs)
        self._encounters += encounters.sum(axis=0)
        self._wins += wins.sum(axis=0)
        self._costs -= np.sum([epoch.rewards for epoch in epochs], axis=0)
        self._met = _tallied(self._met, self._types, urgency, weights=encounters)
        self._won = _tallied(self._won, self._types, urgency, weights=wins)
        self._bids = _tallied(self._bids, np.minimum(bids, LAST_BALANCE), weights=encounters > 0)
        state = (self._types, urgency, np.minimum(karma[:-1], LAST_BALANCE))
        self._states = _tallied(self._states, *state)
        if self._economy.game.options is not None:
            options, delays = np.array([epoch.options for epoch in epochs]), [epoch.delays for epoch in epochs]
            self._choices = _tallied(self._choices, *state, options, weights=encounters)
            self._delays += np.bincount(options.ravel(), np.array(delays).ravel(), len(self._delays))
        np.minimum(karma, LAST_TRANSITION, out=karma)
        self._transitions = _tallied(self._transitions, karma[:-1], karma[1:])

    def result(self) -> Simulation:
        """The records so far."""
        self._tally()
        side = max(self._transitions.shape)
        choices = delays = None
        if self._economy.game.options is not None:
            choices, trips = self._choices / max(self._states.sum(), 1), self._choices.sum(axis=(0, 1, 2))
            delays = self._delays / np.where(trips > 0, trips, np.nan)
        return Simulation(
            game=self._economy.game,
            epochs=self._epochs,
            types=self._types.copy(),
            karma=self._karma.copy(),
            encounters=self._encounters.copy(),
            wins=self._wins.copy(),
            costs=self._costs.copy(),
            distribution=self._states / max(self._states.sum(), 1),
            bid_distribution=self._bids / max(self._bids.sum(), 1),
            transitions=np.pad(self._transitions, [(0, side - size) for size in self._transitions.shape]),
            encounters_by_urgency=self._met.copy(),
            wins_by_urgency=self._won.copy(),
            trace=None if self._trace is None else list(self._trace),
            choices=choices,
            delays=delays,
        )


def simulate(
    game: GameLike,
    policy: ArrayLike | HasProbabilities,
    num_agents: int = 200,
    epochs: int = 10_000,
    seed: Seed = None,
    *,
    start: HasDistribution | None = None,
    interactions: int | None = None,
    burn_in: int = 0,
    trace: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Simulation:
    """Let `num_agents` agents play `policy[type, urgency, karma, action]`, and return the records.

    Args:
        policy: A table reads only an agent's own state. To use the columns that the game `observes`, pass an
            equilibrium, or anything whose `probabilities(observations)` gives `[n, game.num_actions]`.
        start: An `Equilibrium` to draw the first states from, in place of the game's endowment.
        interactions: The number of groups in an epoch, in place of the game's participation rate.
        burn_in: Epochs to play before the `epochs` that are recorded.
        trace: Keep every epoch in full. Without it, memory does not grow with `epochs`.
        progress: Called now and then with the number of epochs played.
    """
    epochs = whole_number("epochs", epochs, 1)
    burn_in = whole_number("burn_in", burn_in, 0)
    size = epochs * whole_number("num_agents", num_agents, 2) if trace else 0
    if size > MAX_TABLE_ENTRIES:
        raise ValueError(f"a trace of {size:,} agent-epochs passes the limit of {MAX_TABLE_ENTRIES:,}")
    rng = generator(seed)
    economy = Economy(game, num_agents, rng, start=start, interactions=interactions)
    loop = PlayLoop(economy, rng)
    loop.hand_to(ready_to_play(economy.game, policy))
    report_every = max((burn_in + epochs) // 200, 1)

    def play() -> Epoch:
        epoch = loop.step()
        if progress is not None and economy.epoch % report_every == 0:
            progress(economy.epoch)
        return epoch

    for _ in range(burn_in):
        play()
    recorder = Recorder(economy, trace=trace)
    for _ in range(epochs):
        recorder.add(play())
    return recorder.result()
