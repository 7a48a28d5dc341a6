"""`Player`: a bidder with its wrappers, in the seats of an economy that the caller steps."""

import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_agents.bidders.actors.actor import Actor
from karma_agents.bidders.doubts import SCORE_A_LOG
from karma_agents.bidders.environments.arenas import Script
from karma_agents.bidders.environments.probe import ProbeEnv, joined
from karma_agents.bidders.environments.stack import Stack
from karma_agents.bidders.tables import CannotShareError
from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.play import TableBidder
from karma_gym.game.observations import ObservationLayout, Observations, own_state
from karma_gym.game.policy import Policy

MANY_SEATS = 32
"""Wrappers that hold fewer seats than this are slow to play, since each few seats need a copy of them."""
_COPIES_IN_A_THREAD = 16
"""Their steps are nested, and must stay within Python's recursion limit."""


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


class _Unwind(BaseException):
    """Leaves the wrappers' steps, past their own handlers. It carries the error, unless the step is just abandoned."""

    def __init__(self, error: Exception | None = None) -> None:
        self.error = error


class _WrappedSeats(Script):
    """One copy of the wrappers, and the source of states for its first arena."""

    def __init__(self, game: Game, stack: Stack, width: int) -> None:
        self._stack = stack
        self._meanwhile: Callable[[], None] | None = None
        self.env = ProbeEnv(game, stack, width, Script)
        self.count = self.env.arenas[0].count
        # Further arenas are stepped only after the first has had its outcome, so they can only follow its script.
        self._scripts: list[Any] = [self, *(arena.source for arena in self.env.arenas[1:])]
        self.env.arenas[0].source = self
        super().__init__(self.env.arenas[0].layout, self.count)

    def cue_all(self, states: Observations, rewards: Floats) -> None:
        for script, arena in zip(self._scripts, self.env.arenas, strict=True):
            rows = np.arange(arena.count) % len(states)
            script.cue(states[rows], rewards[rows])
            del arena.moves[:-1]  # A long episode would fill the memory.

    def _refusal(self) -> _Unwind:
        problem = f"{self._stack.wrapper_names()} skips, repeats or ends steps, so the agent cannot share an economy"
        return _Unwind(CannotShareError(f"{problem}. {SCORE_A_LOG}"))

    def begin(self, states: Observations, rng: Generator) -> None:
        for arena in self.env.arenas:
            arena.restart(None)
        self.cue_all(states, np.zeros(len(states)))
        try:
            self.shown = self.env.reset(rng)
        except _Unwind as stopped:
            raise stopped.error or stopped from None

    def play(self, actions: NDArray[Any], meanwhile: Callable[[], None]) -> None:
        """Step the wrappers. Once the actions have `arrived` at the economy, `meanwhile` must cue the outcome."""
        self._meanwhile = meanwhile
        try:
            self.shown = self.env.step(actions)
        except Exception as error:
            raise _Unwind(error) from None
        if self._meanwhile is not None or self.env.arenas[0].first_ending is not None:
            raise self._refusal()

    def step(self, actions: Integers, rng: Generator) -> Floats:
        meanwhile = self._meanwhile
        if meanwhile is None:
            raise self._refusal()
        self._meanwhile = None
        self.arrived = actions
        meanwhile()
        return super().step(actions, rng)


class _PausedSteps:
    """A step of some copies of the wrappers, which is paused until `finish` or `abandon`.

    What action reaches the economy is known only in the middle of the wrappers' `step`, which cannot return until
    the economy has moved. So the step runs in a thread, as a coroutine. A thread costs far more than a step, so each
    copy's step runs in the middle of the one before. Only one thread runs at a time, so play is reproducible.
    """

    def __init__(self, moves: list[tuple[_WrappedSeats, NDArray[Any]]]) -> None:
        self._moves = moves
        self._go_on: SimpleQueue[bool] = SimpleQueue()
        self._errors: SimpleQueue[BaseException | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        self._wait()

    def _play_from(self, place: int) -> None:
        if place < len(self._moves):
            copy, actions = self._moves[place]
            copy.play(actions, partial(self._play_from, place + 1))
            return
        self._errors.put(None)
        if not self._go_on.get():
            raise _Unwind

    def _run(self) -> None:
        try:
            self._play_from(0)
        except BaseException as error:
            self._errors.put(error.error if isinstance(error, _Unwind) else error)
        else:
            self._errors.put(None)

    def _wait(self) -> None:
        error = self._errors.get()
        if error is not None:
            self._thread.join()
            raise error

    def finish(self) -> None:
        self._go_on.put(True)
        self._wait()

    def abandon(self) -> None:
        self._go_on.put(False)
        self._thread.join()


class Player:
    """Plays `width` seats at once. Each has its own memory, and its own copy of the wrappers' state.

    `reset` and `step` take raw observations, `[width, column]`, and return the actions that
    reach the economy, `[width]`. Those lie in the action space, and may be more than a seat can afford.
    """

    def __init__(self, game: Game, actor: Actor, stack: Stack, width: int, seed: int) -> None:
        self._actor = actor
        self._width = width
        self._columns = ObservationLayout(game, stack.num_agents).width
        """A bidder that was trained blind is shown the first columns alone."""
        self._rng = np.random.default_rng([seed, 3])
        self._state: Any = None
        self._copies: list[_WrappedSeats] = []
        self._rows: list[slice] = []
        self._paused: list[_PausedSteps] = []
        seated = 0
        while seated < width:
            copy = _WrappedSeats(game, stack, width - seated)
            self._copies.append(copy)
            self._rows.append(slice(seated, seated + copy.count))
            seated += copy.count

    def reset(self, observations: Observations) -> Integers:
        """Begin an episode in these states, and return the first actions."""
        self.close()
        self._state = None
        for copy, rows in zip(self._copies, self._rows, strict=True):
            copy.begin(observations[rows, : self._columns], self._rng)
        return self._act(first=True)

    def step(self, observations: Observations, rewards: Floats) -> Integers:
        """Take the outcome of the last actions, and return the next ones."""
        for copy, rows in zip(self._copies, self._rows, strict=True):
            copy.cue_all(observations[rows, : self._columns], rewards[rows])
        for steps in self._paused:
            steps.finish()
        self.close()
        return self._act(first=False)

    def _act(self, first: bool) -> Integers:
        masks = np.concatenate([copy.env.masks() for copy in self._copies]) if self._actor.takes_masks else None
        shown = joined([copy.shown for copy in self._copies])
        actions, self._state = self._actor.act(shown, masks, self._state, first, self._rng)
        parts = np.split(actions, np.cumsum([copy.env.width for copy in self._copies])[:-1])
        moves = list(zip(self._copies, parts, strict=True))
        together = _COPIES_IN_A_THREAD if self._copies[0].count < MANY_SEATS else 1
        for start in range(0, len(moves), together):
            self._paused.append(_PausedSteps(moves[start : start + together]))
        return np.concatenate([copy.arrived for copy in self._copies])[: self._width]

    def close(self) -> None:
        while self._paused:
            self._paused.pop().abandon()
