"""Reading the parts that environments wrote to a folder."""

import json
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from karma_gym.economy.endowment import Start
from karma_gym.files.archive import read_archive, reporting_damage
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.observations import ObservationLayout
from karma_gym.game.policy import checked_policy, require_same_game, saved_game
from karma_gym.logs.log import Column, Log, further_places, impossible_row
from karma_gym.logs.writer import KIND, PATTERN, Company, flush_folder

_ROW_TYPES = {"type": np.int8, "urgency": np.int8, "karma": np.int64, "action": np.int32, "reward": np.float32}


class _Part(NamedTuple):
    path: Path
    settings: str
    """Its game, as JSON."""
    company: Company
    run: str
    copy: str
    number: int
    arrays: dict[str, Column]
    """`[step, learner]`, and `[step]` for the episode and the epoch."""


def _read_part(path: Path) -> _Part:
    header, arrays = read_archive(path, (KIND,))
    with reporting_damage(path):
        size = header["num_agents"] and int(header["num_agents"])
        company = Company(size, int(header["learners"]), arrays.pop("policy", None), arrays.pop("distribution", None))
        steps, learners = arrays["reward"].shape
        shapes = dict.fromkeys(_ROW_TYPES, (steps, learners)) | dict.fromkeys(("episode", "epoch"), (steps,))
        for name, shape in shapes.items():
            is_count = arrays[name].dtype.kind in "iu" and arrays[name].min() >= 0
            if arrays[name].shape != shape or not (is_count or name == "reward"):
                raise ValueError(f"its {name} does not fit")
        if company.learners < 1 or learners % company.learners:
            raise ValueError("its learners do not fit")
        names = str(header["run"]), str(header["copy"]), int(header["part"])
        return _Part(path, json.dumps(header["game"]), company, *names, arrays)


def _common_game(parts: list[_Part], expected: GameLike | None) -> Game:
    """The game of all the parts, which must be of one kind of economy too."""
    first = parts[0]
    game = saved_game(first.path, json.loads(first.settings), expected)
    for part in {part.settings: part for part in parts}.values():
        own = saved_game(part.path, json.loads(part.settings), None)
        require_same_game(f"{part.path}, unlike {first.path.name},", own, game)
        if own.observes != (game if expected is None else load_game(expected)).observes:
            raise ValueError(f"{part.path} holds the columns of another game, which has observes = {own.observes}")
    for part in parts:
        if _in_words(part.company) != _in_words(first.company):
            raise ValueError(
                f"{part.path} is of {_in_words(part.company)}, and {first.path.name} of {_in_words(first.company)}; "
                "give each economy a folder of its own"
            )
        problem = impossible_row(game, _rows_of(part, game), part.company.num_agents)
        if problem:
            raise ValueError(f"{part.path} is damaged: {problem[1]}")
    return game


def _further_names(part: _Part, game: Game) -> list[str]:
    return list(further_places(ObservationLayout(game, part.company.num_agents)))


def _rows_of(part: _Part, game: Game) -> dict[str, Column]:
    """Its columns, with an entry for each step of each learner."""
    shape = part.arrays["reward"].shape
    with reporting_damage(part.path):
        further = _further_names(part, game)
        for name in further:
            if part.arrays[name].shape != shape or part.arrays[name].dtype.kind != "i":
                raise ValueError(f"its {name} does not fit")
    epochs = {"epoch": part.arrays["epoch"].repeat(shape[1])}
    return {name: part.arrays[name].ravel() for name in (*_ROW_TYPES, *further)} | epochs


def _in_words(company: Company) -> str:
    if company.num_agents is None:
        return "the infinite game"
    return f"{company.learners} learner{'s' * (company.learners > 1)} among {company.num_agents} agents"


def _columns_of_copy(parts: list[_Part], first_episode: int, further: list[str]) -> dict[str, Column]:
    """The rows of one environment, whose episodes are numbered from `first_episode`."""
    stacked = {name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays}
    per_economy = parts[0].company.learners
    width = stacked["reward"].shape[1]
    _, batch = np.unique(stacked["episode"], return_inverse=True)
    trajectory = batch[:, None] * width + np.arange(width)
    order = np.argsort(trajectory, axis=None, kind="stable")
    trajectory = trajectory.take(order)
    step = order // width
    kinds = _ROW_TYPES | dict.fromkeys(further, np.int32)
    return {name: stacked[name].take(order).astype(kind) for name, kind in kinds.items()} | {
        "episode": (first_episode + trajectory // per_economy).astype(np.int32),
        "epoch": stacked["epoch"][step].astype(np.int32),
        "agent": (trajectory % per_economy).astype(np.int32),
        "step": step.astype(np.int32),
    }


def _if_common(values: list[Any]) -> Any:
    """The value that all the parts have, or None."""
    return values[0] if all(np.array_equal(each, values[0]) for each in values) else None


def read_folder(folder: Path, expected: GameLike | None) -> Log:
    flush_folder(folder)
    parts = [_read_part(path) for path in sorted(folder.glob(PATTERN))]
    if not parts:
        raise ValueError(
            f"{folder} holds no log. Make an environment with log={str(folder)!r}, and step it. If it is in another "
            "process, close it before you read its log"
        )
    game = _common_game(parts, expected)
    # A part that was copied under another name counts once.
    parts = [part for _, part in sorted({(part.copy, part.number): part for part in parts}.items())]
    further = _further_names(parts[0], game)
    copies: list[dict[str, Column]] = []
    for number, (_, own) in enumerate(groupby(parts, lambda part: part.copy)):
        columns = _columns_of_copy(list(own), copies[-1]["episode"][-1] + 1 if copies else 0, further)
        copies.append(columns | {"copy": np.full(len(columns["step"]), number, np.int32)})
    joined = {name: np.concatenate([columns.pop(name) for columns in copies]) for name in list(copies[0])}
    observed = {name: joined.pop(name) for name in further}

    size, learners, *_ = parts[0].company
    starts: list[Start] = ["endowment" if part.company.distribution is None else "steady_state" for part in parts]
    policy = _if_common([part.company.policy for part in parts])
    distribution = _if_common([part.company.distribution for part in parts])
    return Log(
        game=game,
        num_agents=size,
        self_play=learners == size,
        start=_if_common(starts),
        runs=len({part.run for part in parts}),
        population=None if policy is None or learners == size else checked_policy(game, policy),
        distribution=None if learners == size else distribution,
        observed=observed,
        **joined,
    )
