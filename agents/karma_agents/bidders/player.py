"""`Player`: a bidder with its wrappers, in the seats of an economy that the caller steps."""

import threading
from queue import SimpleQueue
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.environments.arenas import Script
from karma_agents.bidders.environments.probe import ProbeEnv, joined
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.tables import CannotShareError
from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.play import TableBidder
from karma_gym.game.observations import Observations, own_state
from karma_gym.game.policy import Policy


class TablePlayer:
    """A `Player` for a table."""

    def __init__(self, game: Game, table: Policy, seed: int) -> None:
        self._bidder = TableBidder(game, table)
        self._rng = np.random.default_rng([seed, 3])

    def reset(self, observations: Observations) -> Integers:
        urgency, karma, types = own_state(observations)
        return self._bidder.bids(types, urgency, karma, self._rng)

    def step(self, observations: Observations, rewards: Floats) -> Integers:
        return self.reset(observations)

    def close(self) -> None:
        pass


class _Abandoned(BaseException):
    """Unwinds a step whose outcome will never come."""


class _WrappedSeats(Script):
    """One copy of the wrappers, and the source of states for its first arena.

    What action reaches the economy is known only in the middle of the wrappers' `step`, which cannot return until
    the economy has moved. So the step runs in a thread, as a coroutine: it hands the actions over, and waits for the
    outcome. Only one thread runs at a time, so play is reproducible.
    """

    def __init__(self, game: Game, stack: Stack, width: int) -> None:
        self._names = stack.wrapper_names()
        self._to_thread: SimpleQueue[bool] = SimpleQueue()
        self._from_thread: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self.env = ProbeEnv(game, stack, width, Script)
        self.count = self.env.arenas[0].count
        # Further arenas are stepped only after the first has had its outcome, so they can only follow its script.
        self._scripts: list[Any] = [self, *(arena.source for arena in self.env.arenas[1:])]
        self.env.arenas[0].source = self
        super().__init__(self.count)

    def _cue_all(self, states: Observations, rewards: Floats) -> None:
        for script, arena in zip(self._scripts, self.env.arenas, strict=True):
            script.cue(np.resize(states, (arena.count, states.shape[1])), np.resize(rewards, arena.count))

    def _refusal(self) -> ValueError:
        return CannotShareError(f"{self._names} skips, repeats or ends steps, so the agent cannot share an economy")

    def step(self, actions: Integers, rng: Generator) -> Floats:
        if threading.current_thread() is not self._thread:
            raise self._refusal()
        self._from_thread.put(("actions", actions))
        if not self._to_thread.get():
            raise _Abandoned
        return super().step(actions, rng)

    def _run(self, actions: NDArray[Any]) -> None:
        try:
            self._from_thread.put(("observations", self.env.step(actions)))
        except _Abandoned:
            pass
        except BaseException as error:
            self._from_thread.put(("error", error))

    def _receive(self, expected: str) -> Any:
        kind, value = self._from_thread.get()
        if kind == "error":
            raise value
        if kind != expected:
            raise self._refusal()
        return value

    def begin(self, states: Observations, rng: Generator) -> Any:
        self.abandon()
        for arena in self.env.arenas:
            arena.restart(None)
        self._cue_all(states, np.zeros(len(states)))
        return self.env.reset(rng)

    def send(self, actions: NDArray[Any]) -> Integers:
        """Start a step, and return the actions as they reach the economy."""
        self._thread = threading.Thread(target=self._run, args=(actions,), daemon=True)
        self._thread.start()
        return self._receive("actions")

    def finish(self, states: Observations, rewards: Floats) -> Any:
        """End the step with this outcome, and return what the wrappers make of it."""
        self._cue_all(states, rewards)
        for arena in self.env.arenas:
            del arena.moves[:-1]  # A long episode would fill the memory.
        self._to_thread.put(True)
        observations = self._receive("observations")
        if self.env.arenas[0].first_ending is not None:
            raise self._refusal()
        return observations

    def abandon(self) -> None:
        if self._thread is not None:
            self._to_thread.put(False)
            self._thread.join()
            self._thread = None
            self._to_thread = SimpleQueue()


class Player:
    """Plays `width` seats at once. Each has its own memory, and its own copy of the wrappers' state.

    `reset` and `step` take raw observations, `[width, column]`, and return the actions that
    reach the economy, `[width]`. Those lie in the action space, and may be more than a seat can afford.
    """

    def __init__(self, game: Game, actor: Actor, stack: Stack, width: int, seed: int) -> None:
        self._actor = actor
        self._width = width
        self._rng = np.random.default_rng([seed, 3])
        self._state: Any = None
        self._copies: list[_WrappedSeats] = []
        self._rows: list[slice] = []
        seated = 0
        while seated < width:
            copy = _WrappedSeats(game, stack, width - seated)
            self._copies.append(copy)
            self._rows.append(slice(seated, seated + copy.count))
            seated += copy.count

    def reset(self, observations: Observations) -> Integers:
        """Begin an episode in these states, and return the first actions."""
        self._state = None
        seats = zip(self._copies, self._rows, strict=True)
        return self._act([copy.begin(observations[rows], self._rng) for copy, rows in seats], first=True)

    def step(self, observations: Observations, rewards: Floats) -> Integers:
        """Take the outcome of the last actions, and return the next ones."""
        seats = zip(self._copies, self._rows, strict=True)
        return self._act([copy.finish(observations[rows], rewards[rows]) for copy, rows in seats], first=False)

    def _act(self, shown: list[Any], first: bool) -> Integers:
        masks = np.concatenate([copy.env.masks() for copy in self._copies]) if self._actor.takes_masks else None
        actions, self._state = self._actor.act(joined(shown), masks, self._state, first, self._rng)
        parts = np.split(actions, np.cumsum([copy.env.width for copy in self._copies])[:-1])
        arrived = [copy.send(part) for copy, part in zip(self._copies, parts, strict=True)]
        return np.concatenate(arrived)[: self._width]

    def close(self) -> None:
        for copy in self._copies:
            copy.abandon()
