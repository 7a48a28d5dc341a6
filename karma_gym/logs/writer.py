"""Writing an environment's play to a folder, in parts that each open by themselves."""

import atexit
import os
import time
import uuid
import weakref
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from karma_gym.arrays import Floats, Integers
from karma_gym.files.archive import write_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.game import Game
from karma_gym.game.observations import Observable, ObservationLayout, Observations
from karma_gym.game.policy import Policy
from karma_gym.logs.log import further_places

KIND = "log part"
PATTERN = "part-*.npz"
PART_ROWS = 2**20
PART_SECONDS = 5.0
"""A part ends at either limit. The first bounds the memory, and the second what a killed process loses."""
_ROW_TYPES = {"type": np.uint8, "urgency": np.uint8, "karma": np.uint32, "action": np.uint32, "reward": np.float32}


class Company(NamedTuple):
    """The economy that an environment's learners play in."""

    num_agents: int | None
    """None if it is infinite."""
    learners: int
    """How many of its agents are learners."""
    policy: Policy | None
    """What the others play, if there are any."""
    distribution: Floats | None
    """What the first states are drawn from; None for the game's endowment."""


class LogWriter:
    """The log of one environment, which is a *run*. Each copy of the environment writes parts of its own."""

    def __init__(self, folder: PathLike, game: Game, num_learners: int, company: Company) -> None:
        self._steps = 0
        if not isinstance(folder, str | os.PathLike) or not os.fspath(folder):
            raise ValueError(f'log = {folder!r}: must be the path of a folder, such as "runs/play"')
        self.folder = Path(folder).resolve()
        if self.folder.suffix.lower() == ".csv":
            raise ValueError(
                f"log = {str(folder)!r}: must be a folder. load_log(folder).to_csv(file) writes a CSV file"
            )
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(f"log = {str(folder)!r}: cannot be made a folder ({error.strerror})") from None
        self._game = game.to_dict()
        self._further = further_places(ObservationLayout(game, company.num_agents))
        self._num_learners = num_learners
        self._company = company
        self._run = uuid.uuid4().hex[:12]
        self._episode = 0
        self._begin_copy()

    def _begin_copy(self) -> None:
        """Take a new name, and forget the unwritten steps, which belong to the original."""
        self._copy = f"{time.time_ns():x}{uuid.uuid4().hex[:8]}"
        self._parts = 0
        self._steps = 0
        self._deadline = 0.0
        kinds = _ROW_TYPES | dict.fromkeys(self._further, np.int32)
        room = max(PART_ROWS * len(_ROW_TYPES) // (len(kinds) * self._num_learners), 1)
        self._rows = {name: np.empty((room, self._num_learners), kind) for name, kind in kinds.items()}
        self._times = np.empty((room, 2), np.int64)
        """The episode and the epoch of each step."""
        _writers.add(self)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": None, "_times": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._begin_copy()

    def __del__(self) -> None:
        self.flush_at_end()

    def change_policy(self, policy: Policy) -> None:
        """The others play this table from now on."""
        self.flush()
        self._company = self._company._replace(policy=policy)

    def begin_episode(self) -> None:
        self._episode += 1

    def add(
        self,
        epoch: int,
        before: Observable,
        actions: Integers,
        rewards: Floats,
        observations: Observations | None = None,
    ) -> None:
        """Record one step: the learners' states before it, their actions and their rewards.

        A game with further columns needs the `observations` before the step too.
        """
        step = self._steps
        if step == 0:
            self._deadline = time.monotonic() + PART_SECONDS
        rows = self._rows
        rows["type"][step] = before.types.ravel()
        rows["urgency"][step] = before.urgency.ravel()
        rows["karma"][step] = before.karma.ravel()
        rows["action"][step] = actions.ravel()
        rows["reward"][step] = rewards.ravel()
        if observations is not None:
            for name, place in self._further.items():
                rows[name][step] = observations[..., place].ravel()
        self._times[step] = self._episode, epoch
        self._steps += 1
        if self._steps == len(self._times) or time.monotonic() > self._deadline:
            self.flush()

    def flush(self) -> None:
        """Write the steps that are not yet on disk."""
        if not self._steps:
            return
        arrays: dict[str, Any] = {name: rows[: self._steps] for name, rows in self._rows.items()}
        for name in ("karma", "action"):
            arrays[name] = arrays[name].astype(np.min_scalar_type(arrays[name].max()))
        arrays["episode"], arrays["epoch"] = self._times[: self._steps].T
        num_agents, learners, policy, distribution = self._company
        if policy is not None:
            arrays["policy"] = policy
        if distribution is not None:
            arrays["distribution"] = distribution
        header = {
            "game": self._game,
            "num_agents": num_agents,
            "learners": learners,
            "run": self._run,
            "copy": self._copy,
            "part": self._parts,
        }
        path = self.folder / PATTERN.replace("*", f"{self._copy}-{self._parts:06}")
        # Compressing would take several times as long as the steps themselves.
        write_archive(path, KIND, header, arrays, compressed=False)
        self._parts += 1
        self._steps = 0

    def flush_at_end(self) -> None:
        """For an environment that was never closed. A folder that has been deleted meanwhile stays so."""
        if self._steps and self.folder.is_dir():
            self.flush()


_writers: weakref.WeakSet[LogWriter] = weakref.WeakSet()


def flush_folder(folder: Path) -> None:
    """Write what this process's environments still hold for `folder`."""
    for writer in list(_writers):
        if writer.folder == folder.resolve():
            writer.flush()


@atexit.register
def _flush_all() -> None:
    for writer in list(_writers):
        writer.flush_at_end()


def _after_fork() -> None:
    for writer in list(_writers):
        writer._begin_copy()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
