"""Reading a log from a CSV file, as programs and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from karma_gym.files.settings import keyword
from karma_gym.files.text import read_text
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_BALANCE
from karma_gym.game.observations import ObservationLayout
from karma_gym.logs.log import COLUMNS, Column, Log, further_places, impossible_row

MAX_CSV_BYTES = 2**29
_DELIMITERS = ",;\t|"
_BLOCK = 1000
"""Rows that are parsed together. More would not stay in the processor's cache."""
_MOST_REMEMBERED = 100_000
_MOST_TITLE_ROWS = 20
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_GROUPED = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
"""Such as 1,000, which is one or a thousand, depending on the country."""


def _real(text: str) -> float:
    plain = text.replace("−", "-")
    if not _NUMBER.fullmatch(plain):
        raise ValueError("it must be a number")
    return float(plain.replace(",", "."))


def _count(text: str, least: int = 0) -> int:
    if _GROUPED.fullmatch(text.lstrip("-−") if least else text):
        raise ValueError("that could be read in two ways, so write it with no separator")
    number = _real(text)
    if not (least <= number <= MAX_BALANCE and number.is_integer()):
        raise ValueError(f"it must be a whole number from {least:,} to {MAX_BALANCE:,}")
    return int(number)


def _type_number(game: Game, text: str) -> int:
    return game.type_names.index(text) if text in game.type_names and not _NUMBER.fullmatch(text) else _count(text)


class _Labels:
    """Numbers the names of episodes or of agents, as they come."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __call__(self, text: str) -> int:
        # A spreadsheet may have written some of the labels as 3.0.
        return self._numbers.setdefault(
            re.sub(r"^([0-9]+)[.,]0$", r"\1", unicodedata.normalize("NFC", text)), len(self._numbers)
        )

    def ranks(self) -> Column:
        """Each number's place in the natural order of the names, in which agent_2 comes before agent_10."""
        padded = [re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name) for name in self._numbers]
        return np.argsort(np.argsort(padded, kind="stable"))


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each with the number of its line."""
    text = read_text(path, MAX_CSV_BYTES)
    # In pieces, since a `StringIO` takes four bytes for each character.
    pieces = (io.StringIO(piece[0]) for piece in re.finditer(r"(?s:.{1,1000000}).*\n?", text))
    lines = chain.from_iterable(pieces)
    heading = re.search(r"^(?=.*urgency).*karma.*$", text[:100_000], re.IGNORECASE | re.MULTILINE)
    delimiter = max(_DELIMITERS, key=(heading[0] if heading else "").count)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if "".join(row).strip():
                yield reader.line_num, row
    except csv.Error as error:
        raise ValueError(f"{path}, line {reader.line_num}: {error}") from None


def _is_header(row: list[str]) -> bool:
    """A title may have a cell "Karma" too, but names no other column."""
    named = set(COLUMNS).intersection(map(keyword, row))
    return "karma" in named and len(named) > 1


def _agents_in_sight(game: Game, names: Iterable[str]) -> int | None:
    """The size of the economy, if the columns of "balances" give it."""
    others = {name for name in names if re.fullmatch("balance_[0-9]+", name)}
    return max(len(others), 1) + 1 if game.sees("balances") else None


def _places(path: Path, header: list[str], game: Game) -> dict[str, int]:
    """Where each known column is. Others are left out."""
    names = [keyword(name.strip()) for name in header]
    known = (*COLUMNS, *further_places(ObservationLayout(game, _agents_in_sight(game, names))))
    needed = [name for name in known if name != "reward" and (name != "type" or game.num_types > 1)]
    for name in known:
        if names.count(name) > 1:
            raise ValueError(f"{path} has two columns named {name}")
        if name in needed and name not in names:
            lacking = name if header else "karma"
            raise ValueError(f"{path} has no column {lacking}; its header must name the columns {', '.join(needed)}")
    return {name: names.index(name) for name in known if name in names}


class _Cells(dict[str, float]):
    """Reads one column. That has few distinct cells as a rule, so each is parsed once."""

    def __init__(self, name: str, parse: Callable[[str], float]) -> None:
        self._name = name
        self._parse = parse

    def __missing__(self, cell: str) -> float:
        if not cell.strip():
            raise ValueError("it cannot be empty")
        if len(self) > _MOST_REMEMBERED:
            self.clear()
        self[cell] = self._parse(cell.strip())
        return self[cell]

    def read(self, path: Path, cells: Sequence[str], lines: Sequence[int]) -> Column:
        values: list[float] = []
        try:
            values.extend(map(self.__getitem__, cells))
        except ValueError as error:
            row = len(values)
            raise ValueError(f"{path}, line {lines[row]}: {self._name} is {cells[row]!r}, and {error}") from None
        return np.array(values, np.float32 if self._name == "reward" else np.int32)


def _columns(path: Path, game: Game) -> dict[str, Column]:
    """In the order of the file, with each row's `line`."""
    rows = _rows(path)
    # A title or notes may stand above the header.
    header = next((row for _, row in islice(rows, _MOST_TITLE_ROWS) if _is_header(row)), [])
    places = _places(path, header, game)
    width = max(place for place, name in enumerate(header) if name.strip()) + 1
    agents = _Labels()
    episodes = _Labels()
    parsers: dict[str, Callable[[str], float]] = {"episode": episodes, "agent": agents, "reward": _real}
    parsers["type"] = partial(_type_number, game)
    parsers |= dict.fromkeys(places.keys() - COLUMNS, partial(_count, least=-MAX_BALANCE))
    readers = {name: _Cells(name, parsers.get(name, _count)) for name in places}
    blocks: dict[str, list[Column]] = {name: [] for name in (*places, "line")}
    while block := list(islice(rows, _BLOCK)):
        lines, cells = zip(*block, strict=True)
        for line, row in block:
            if len(row) != width and (len(row) <= max(places.values()) or "".join(row[width:]).strip()):
                raise ValueError(f"{path}, line {line}: it has {len(row)} cells, and the header has {width}")
        blocks["line"].append(np.array(lines, np.int32))
        by_place = list(zip(*cells, strict=False))
        for name, place in places.items():
            blocks[name].append(readers[name].read(path, by_place[place], lines))
    if not blocks["line"]:
        raise ValueError(f"{path} has no rows under its header")
    columns = {name: np.concatenate(blocks.pop(name)) for name in list(blocks)}
    columns["episode"] = episodes.ranks().astype(np.int32)[columns["episode"]]
    columns.setdefault("type", np.zeros(len(columns["line"]), np.int8))
    # As in the environments, agents are numbered by their type first.
    types = columns["type"][np.unique(columns["agent"], return_index=True)[1]]
    columns["agent"] = np.argsort(np.lexsort([agents.ranks(), types])).astype(np.int32)[columns["agent"]]
    columns.setdefault("reward", np.full(len(columns["line"]), np.nan, np.float32))
    return columns


def _agent_numbers(path: Path, columns: dict[str, Column]) -> tuple[Column, int]:
    """For sorted rows, each agent's number within its episode; and the number of agents, which all must share."""
    episode, line = columns["episode"], columns["line"]
    goes_on = (np.diff(episode) == 0) & (np.diff(columns["agent"]) == 0)
    problems = {
        "the same episode, epoch and agent are on line {}": goes_on & (np.diff(columns["epoch"]) == 0),
        "this agent has another type on line {}": goes_on & (np.diff(columns["type"]) != 0),
    }
    for problem, rows in problems.items():
        if rows.any():
            row = rows.argmax()
            raise ValueError(f"{path}, line {line[row + 1]}: {problem.format(line[row])}")
    is_first = np.append(True, ~goes_on)
    sizes = np.bincount(episode[is_first])
    if (sizes != sizes[0]).any():
        other = (sizes != sizes[0]).argmax()
        raise ValueError(
            f"{path}, line {line[episode == other].min()}: this episode has {sizes[other]} agents, and that on line "
            f"{line[episode == 0].min()} has {sizes[0]}; a log must be of one size of economy"
        )
    return ((is_first.cumsum() - 1) % sizes[0]).astype(np.int32), int(sizes[0])


def read_csv(path: Path, game: Game) -> Log:
    """Episodes of one agent each are taken as samples from an infinite population, unless they show "balances"."""
    columns = _columns(path, game)
    in_sight = _agents_in_sight(game, columns)
    problem = impossible_row(game, columns, in_sight)
    if problem:
        raise ValueError(f"{path}, line {columns['line'][problem[0]]}: {problem[1]}")
    order = np.lexsort([columns[name] for name in ("epoch", "agent", "episode")])
    for name, values in columns.items():
        columns[name] = values[order]
    columns["agent"], size = _agent_numbers(path, columns)
    if in_sight is not None and size > in_sight:
        raise ValueError(f"{path} has {size} agents in an episode, so it needs the columns up to balance_{size - 1}")
    del columns["line"]
    observed = {name: columns.pop(name) for name in list(columns) if name not in COLUMNS}
    # The file does not say what was played side by side, so its episodes count as one after the other.
    step = columns["episode"] * (int(columns["epoch"].max()) + np.int64(1)) + columns["epoch"]
    columns |= {"step": step, "copy": np.zeros(len(step), np.int8)}
    num_agents = in_sight or (size if size > 1 else None)
    self_play = num_agents in (None, size)
    return Log(game=game, num_agents=num_agents, self_play=self_play, start=None, runs=1, observed=observed, **columns)
