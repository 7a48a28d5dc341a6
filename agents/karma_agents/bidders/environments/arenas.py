"""What a probe environment has in place of its economy: a source of states, and a record of the actions."""

import copy
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from karma_gym import Equilibrium, Game
from karma_gym.arrays import Floats, Integers
from karma_gym.envs.arenas import make_arena
from karma_gym.game.observations import TYPE, Observable, ObservationLayout, Observations, own_state
from karma_gym.nash.equilibrium import Nash
from karma_gym.nash.references import reference_equilibrium


class Moves(NamedTuple):
    """What some learners saw beneath all wrappers, `[..., column]`, and the actions that then reached the economy."""

    observations: Observations
    actions: Integers

    @property
    def karma(self) -> Integers:
        return own_state(self.observations).karma


class Source(Observable, Protocol):
    """Where the states of some learners come from."""

    def reset(self, rng: Generator) -> None: ...

    def step(self, actions: Integers, rng: Generator) -> Floats:
        """Move to the next states, and return the rewards."""


Sources = Callable[[ObservationLayout, int], Source]
"""Makes a source for this many learners."""


def among(population: Nash) -> Sources:
    """Learners who play in an infinite population. Its tables are slow to build, so the sources share them."""

    @cache
    def template(count: int) -> Any:
        return make_arena(population.game, count, population, None)

    return lambda layout, count: copy.copy(template(count))


class Script:
    """Goes to the observations that it was last given, whatever the learners do."""

    def __init__(self, layout: ObservationLayout, count: int) -> None:
        self._layout = layout
        self.cue(np.zeros((count, layout.width), dtype=np.float32), np.zeros(count))
        self._show(self._states)

    def _show(self, observations: Observations) -> None:
        self.urgency, self.karma, self.types = own_state(observations)
        for entry, place in self._layout.places.items():
            setattr(self, entry, observations[:, place].astype(np.int64))

    def cue(self, states: Observations, rewards: Floats) -> None:
        """Set the outcome of the next step or reset."""
        self._states = states
        self._rewards = rewards

    def reset(self, rng: Generator) -> None:
        self._show(self._states)

    def step(self, actions: Integers, rng: Generator) -> Floats:
        self.reset(rng)
        return np.array(self._rewards, dtype=float)


class RandomRows(Script):
    """Draws every observation afresh from some that are given."""

    def __init__(self, game: Game, observations: Observations, layout: ObservationLayout, count: int) -> None:
        super().__init__(layout, count)
        self._costs = game.costs.ravel()
        self._observations = observations
        self._count = count

    def reset(self, rng: Generator) -> None:
        self.cue(rng.choice(self._observations, self._count), -rng.choice(self._costs, self._count))
        super().reset(rng)


class RandomStates:
    """Draws every state afresh, which needs no equilibrium. Balances are geometric, with mean Karma as their mean."""

    def __init__(self, game: Game, balances: int, layout: ObservationLayout, count: int) -> None:
        self._game = game
        self._balances = balances
        self._count = count

    def reset(self, rng: Generator) -> None:
        self.types = rng.integers(self._game.num_types, size=self._count)
        self._draw(rng)

    def step(self, actions: Integers, rng: Generator) -> Floats:
        self._draw(rng)
        return -rng.choice(self._game.costs.ravel(), self._count)

    def _draw(self, rng: Generator) -> None:
        self.urgency = rng.integers(self._game.num_urgencies, size=self._count)
        karma = rng.geometric(1 / (self._game.mean_karma + 1), self._count) - 1
        self.karma = np.minimum(karma, self._balances - 1)


class ProbeArena:
    """Stands in for the arena of a Karma environment, and keeps every move that reaches it.

    It draws from a generator of its own, so that no wrapper's draws repeat or shift those of the game.

    Args:
        population_size: That of the economy that it replaces. The other agents, whom `state` shows, are made up.
    """

    urgency = property(attrgetter("source.urgency"))
    karma = property(attrgetter("source.karma"))
    types = property(attrgetter("source.types"))

    def __init__(
        self, game: Game, layout: ObservationLayout, count: int, source: Source, population_size: int | None
    ) -> None:
        self.game = game
        self.layout = layout
        """That of the `moves`."""
        self.count = self.num_agents = count
        self.source = source
        self.state_shape = (population_size or 1,)
        self._is_finite = population_size is not None
        self.showed_others = False
        """Whether a wrapper has asked for the states of the made-up agents."""
        self.restart(0)

    @property
    def population(self) -> Equilibrium:
        """For a `RecordRegret` among the wrappers."""
        return getattr(self.source, "population", None) or reference_equilibrium(self.game)

    @property
    def learners(self) -> Observable:
        """This is also what a wrapper finds as the PettingZoo environment's `economy`."""
        return _Learners(self, (self.count,)) if self.game.observes else self

    def restart(self, seed: int | None) -> None:
        """Forget the moves. With a seed, begin a new stream of draws too."""
        self.moves: list[Moves] = []
        self.first_ending: int | None = None
        """The number of moves after which a wrapper first ended the episode."""
        if seed is not None:
            self._rng = np.random.default_rng(seed)
            self.others_rng = np.random.default_rng([seed, 1])

    def reset(self, rng: Generator) -> None:
        if self.moves and self.first_ending is None:
            self.first_ending = len(self.moves)
        self.source.reset(self._rng)
        self.epoch = 0

    def step(self, actions: Integers, rng: Generator) -> Floats:
        self.moves.append(Moves(self.layout.observe(self.source), actions.copy()))
        self.epoch += 1
        return self.source.step(actions, self._rng)

    def state(self, layout: ObservationLayout) -> Observations:
        own = layout.observe(self.learners)[:, None]
        if self.state_shape == (1,):
            return own
        self.showed_others = True
        limits = [self.game.num_urgencies, 2 * int(self.game.mean_karma) + 2, self.game.num_types]
        others = self.others_rng.integers(limits, size=(self.count, self.state_shape[0] - 1, len(limits)))
        everyone = own.repeat(self.state_shape[0], axis=1)
        everyone[:, 1:, : TYPE + 1] = others
        # In a finite economy a learner's row may be any.
        return np.roll(everyone, self.others_rng.integers(self.state_shape[0]), axis=1) if self._is_finite else everyone


class _Learners:
    """The attributes of a `ProbeArena`, with the further columns of its source, and its learners in some `shape`."""

    def __init__(self, arena: ProbeArena, shape: tuple[int, ...]) -> None:
        self._arena = arena
        self._shape = shape

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self._arena.source if name in self._arena.layout.places else self._arena, name)
        return value.reshape(*self._shape, *value.shape[1:]) if isinstance(value, np.ndarray) else value


class BatchedArena:
    """A `ProbeArena` with its learners arranged as `[env, agent]`, for `batched_env`."""

    epoch = property(attrgetter("_flat.epoch"))

    def __init__(self, flat: ProbeArena, num_agents: int) -> None:
        self._flat = flat
        self._shape = (flat.count // num_agents, num_agents)

    @property
    def learners(self) -> Observable:
        return _Learners(self._flat, self._shape)

    def reset(self, rng: Generator) -> None:
        self._flat.reset(rng)

    def step(self, actions: Integers, rng: Generator) -> Floats:
        return self._flat.step(actions.ravel(), rng).reshape(self._shape)
