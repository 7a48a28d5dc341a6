"""What all the environments share. Only this module steps an arena, or shows its learners their observations."""

from collections.abc import Callable
from typing import Any, Protocol

from gymnasium.error import ResetNeeded
from numpy.random import Generator

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.envs.frames import rendering
from karma_gym.envs.frames.scenes import Scene
from karma_gym.envs.observations import Masker, Masks, Move
from karma_gym.files.atomic import PathLike
from karma_gym.game.fixed import MAKE_ANOTHER, FixedGame
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_TABLE_ENTRIES, none_if_infinite
from karma_gym.game.loading import load_game
from karma_gym.game.observations import Observable, ObservationLayout, Observations, OwnState
from karma_gym.logs.writer import Company, LogWriter

Info = dict[str, Any]
_GAME_SETTINGS = Game.model_fields.keys() - {"name", "description", "options"}
"""PettingZoo's conformance tests pass `reset` an option that is named "options"."""


class Arena(Protocol):
    """The learners of an environment, who are the agents that its caller acts for, and the economy around them."""

    @property
    def learners(self) -> Observable: ...
    @property
    def epoch(self) -> int: ...
    @property
    def company(self) -> Company: ...

    def reset(self, rng: Generator) -> None: ...

    def step(self, actions: Integers, rng: Generator) -> Floats:
        """Play one epoch, and return the learners' rewards."""

    def scene(self, index: int) -> Scene:
        """The last epoch of one sub-environment."""


class ArenaEnv:
    """Plays in `_arena`, which a subclass makes. The subclass adds the interface of Gymnasium or PettingZoo."""

    game = FixedGame()
    np_random: Generator
    _arena: Arena
    _log: LogWriter | None = None

    def __init__(self, game: Game, num_learners: int, render_mode: str | None) -> None:
        self.render_mode = rendering.checked_render_mode(render_mode)
        self.last_move: Move | None = None
        """None after a step that only resets."""
        self._num_learners = num_learners
        self._prepare(game)

    def _prepare(self, game: Game) -> None:
        vars(self)["game"] = game
        self._masks = Masker(game, self._num_learners)
        self._has_begun = False
        self._log = None

    def _enter(self, arena: Arena, log: PathLike | None) -> None:
        """Take the arena, whose size the observations may depend on, and start the log."""
        self._arena = arena
        self._economy_size = arena.company.num_agents
        self._layout = ObservationLayout(self.game, self._economy_size)
        if self._num_learners * self._layout.width > 10 * MAX_TABLE_ENTRIES:
            raise ValueError(
                f"observations of {self._layout.width:,} columns for {self._num_learners:,} agents pass the limit of "
                f"{10 * MAX_TABLE_ENTRIES:,} entries; use fewer agents"
            )
        if log is not None:
            self._log = LogWriter(log, self.game, self._num_learners, arena.company)

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each column of the raw observation."""
        return self._layout.names

    def close(self, **options: Any) -> None:
        """Write the rest of the log, if there is one."""
        if self._log is not None:
            self._log.flush()
        super().close(**options)  # type: ignore[misc]  # That of Gymnasium or PettingZoo.

    def _replace_arena(self, game: Game, new_arena: Callable[[int], Any]) -> None:
        """Play `game` in `new_arena(number of learners)` from the next reset on, with no rendering, time limit or log.

        This is how `karma_agents` leads a copy of an agent's environment through states of its own choice.
        """
        self._prepare(game)
        self._layout = ObservationLayout(game, self._economy_size)
        self._arena = new_arena(self._num_learners)
        self.render_mode = None

    def _require_begun(self) -> None:
        if not self._has_begun:
            raise ResetNeeded("no episode has begun; call reset() first")

    def _require_same_settings(self, options: Info | None) -> None:
        """Refuse options of `reset` that ask for another economy. Any others may be meant for a wrapper."""
        for key, value in (options or {}).items():
            if key == "game":
                differs = load_game(value) != self.game
            elif key in _GAME_SETTINGS:
                differs = self.game.replace(**{key: value}) != self.game
            elif key == "num_agents":
                differs = none_if_infinite(value) != self._arena.company.num_agents
            else:
                differs = key == "population"
            if differs:
                raise ValueError(f"options[{key!r}] cannot be changed by reset(). {MAKE_ANOTHER}")

    def _begin(self) -> None:
        self._arena.reset(self.np_random)
        self._has_begun = True
        if self._log is not None:
            self._log.begin_episode()

    def _play(self, actions: Integers) -> Floats:
        """Step the arena with actions that lie in the action space, and return the rewards."""
        learners = self._arena.learners
        self.last_move = (learners.types, learners.urgency, learners.karma, actions)
        if self._log is None:
            return self._arena.step(actions, self.np_random)
        epoch = self._arena.epoch
        before = OwnState(learners.urgency, learners.karma, learners.types)
        observations = self._layout.observe(learners) if self._layout.places else None
        rewards = self._arena.step(actions, self.np_random)
        self._log.add(epoch, before, actions, rewards, observations)
        return rewards

    def _observe(self) -> tuple[Observations, Masks]:
        if self.render_mode == "human":
            self._frame(0)
        learners = self._arena.learners
        return self._layout.observe(learners), self._masks(learners.karma)

    def _affordable(self) -> Mask:
        self._require_begun()
        return self._masks(self._arena.learners.karma).view(bool)

    def _frame(self, index: int) -> rendering.Frame:
        return None if self.render_mode is None else rendering.render(self.render_mode, self._arena.scene(index))
