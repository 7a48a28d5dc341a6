"""Scenario files: roads, demand, wages, urgencies and the Karma market's settings.

A distribution of hourly wages is an array of equally likely values in rising order.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from karma_experiments.case_study.roads import PositiveMagnitude, Roads, Route
from karma_experiments.case_study.wage_file import Layout, read_brackets
from karma_gym.arrays import Floats
from karma_gym.economy.metrics import gini
from karma_gym.files.settings import Integer, Number, Settings, keyword
from karma_gym.files.text import read_document
from karma_gym.game.agent_type import Probabilities
from karma_gym.game.limits import MAX_URGENCY_LEVELS
from karma_gym.game.options import Magnitude

SLICES = 10_000
"""The number of wages. Each is the mean wage of its slice of the population, so the overall mean is exact."""
INCOME_GROUPS = 10

NEW_YORK = Path(__file__).with_name("new_york.toml")

_RIVALS = {
    "wages.hours": "hourly_mean",
    "wages.hourly_mean": "hours",
    "wages.top_edge": "mean",
    "wages.mean": "top_edge",
}
"""A change of one of these takes the place of the other."""

_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Share = Annotated[Number, Field(gt=0, lt=1)]


class Wages(Layout):
    """Lognormal, with `mean` and `gini`; or from `file`, with what `Layout` says about it."""

    gini: Annotated[Number, Field(ge=0, le=0.9)] | None = None
    file: str | None = None
    hours: PositiveMagnitude = 1.0
    """The working hours that the given wages pay for: 2080 for yearly incomes."""
    hourly_mean: PositiveMagnitude | None = None
    """In place of `hours`: the file gives only the shape, which is scaled to this mean."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.file is None) == (self.gini is None) or not (self.file or self.mean):
            raise ValueError("give either mean and gini, or file")
        about_the_file = self.model_dump(exclude_defaults=True).keys() - {"mean", "gini", "hours"}
        if self.file is None and about_the_file:
            raise ValueError(f"{min(about_the_file)} needs a file")
        if self.hourly_mean and self.hours != 1:
            raise ValueError("give hours or hourly_mean, not both")
        return self


class Urgency(Settings):
    """Level n values time at n times the wage."""

    name: _Name | None = None
    p: _Share | None = None
    levels: Annotated[Integer, Field(ge=1, le=MAX_URGENCY_LEVELS)] = 10
    shares: Annotated[Probabilities, Field(max_length=MAX_URGENCY_LEVELS)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.p is None) == (self.shares is None) or (self.shares and "levels" in self.model_fields_set):
            raise ValueError("give either p and, if you like, levels; or shares")
        return self

    def chances(self) -> Floats:
        chances = np.array(self.shares) if self.p is None else (1 - self.p) ** np.arange(self.levels)
        return chances / chances.sum()


class Karma(Settings):
    mean_karma: Annotated[Number, Field(ge=1, le=100)] = 10.0
    discount: Annotated[Number, Field(ge=0, lt=1)]
    participants: Annotated[Integer, Field(ge=2, le=100)] = 2
    winners: Annotated[Integer, Field(ge=1)] = 1

    @model_validator(mode="after")
    def _some_lose(self) -> Self:
        if self.winners >= self.participants:
            raise ValueError(f"winners = {self.winners}: must be below participants = {self.participants}")
        return self


class Scenario(Settings):
    """The keys of a scenario file."""

    name: _Name = "your scenario"
    demand: PositiveMagnitude
    target_share: _Share | None = None
    fuel_use: Magnitude = 0.0
    fuel_price: Magnitude = 0.0
    priced_route: Route
    free_route: Route
    wages: Wages
    karma: Karma
    urgencies: Annotated[tuple[Urgency, ...], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        if len(set(self.urgency_names)) < len(self.urgencies):
            raise ValueError("two entries of urgencies have the same name")
        return self

    @property
    def urgency_names(self) -> list[str]:
        return [each.name or f"scenario {number}" for number, each in enumerate(self.urgencies, 1)]

    @property
    def route_names(self) -> tuple[str, str]:
        return self.priced_route.name or "priced route", self.free_route.name or "free route"

    @property
    def roads(self) -> Roads:
        return Roads(self.priced_route, self.free_route, self.demand, self.fuel_use * self.fuel_price / 100)


def lognormal(mean: float, gini: float) -> Floats:
    sigma = np.sqrt(2) * ndtri((1 + gini) / 2)
    return np.sort(mean * SLICES * np.diff(ndtr(ndtri(np.linspace(0, 1, SLICES + 1)) - sigma)))


def from_brackets(lower: Floats, upper: Floats, shares: Floats) -> Floats:
    """Wages that are spread evenly within each bracket. The brackets must rise and not overlap."""
    lower, upper, shares = lower[shares > 0], upper[shares > 0], shares[shares > 0] / shares.sum()
    ranks, starts = np.linspace(0, 1, SLICES + 1), shares.cumsum() - shares
    bracket = np.searchsorted(starts, ranks, side="right") - 1
    inside, totals = ranks - starts[bracket], shares * (lower + upper) / 2
    slope = (upper - lower) / shares
    earned = (totals.cumsum() - totals)[bracket] + inside * (lower[bracket] + slope[bracket] * inside / 2)
    return np.sort(SLICES * np.diff(earned))


def hourly_wages(given: Wages, folder: Path) -> tuple[Floats, str]:
    """The wages, and a sentence or two on where they come from. A wage file's path is relative to `folder`."""
    if given.file is None:
        wages, source = lognormal(given.mean or 0.0, given.gini or 0.0), "Wages are lognormal"
    else:
        lower, upper, shares, account = read_brackets(folder / given.file, given)
        wages = from_brackets(lower, upper, shares)
        source = f"Read {Path(given.file).name}: {account}; their mean is {wages.mean():,.6g}"
        if wages.mean() > 2000 and not (given.hourly_mean or "hours" in given.model_fields_set):
            raise ValueError(
                f"the mean wage in {given.file} is {wages.mean():,.0f}, which looks like more than an hour's; "
                "set wages.hours, to 2080 for yearly incomes or to 1 if it is right"
            )
    if given.hourly_mean:
        wages, scale = wages * given.hourly_mean / wages.mean(), "They are scaled to a mean of"
    else:
        wages, scale = wages / given.hours, "The mean wage is"
    return wages, f"{source}. {scale} {wages.mean():.2f} an hour, and the Gini is {gini(wages):.3f}."


def _changed(table: Mapping[str, Any], key: str, value: Any) -> dict[str, Any]:
    name, _, inner = key.partition(".")
    name = keyword(name)
    old = table.get(name)
    return {**table, name: _changed(old if isinstance(old, Mapping) else {}, inner, value) if inner else value}


def read_scenario(
    path: Path, changes: Mapping[str, Any] | None = None, wages: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario, with another table of `wages` if one is given, and then `changes` such as `wages.hours`."""
    scenario = Scenario.parse(read_document(path), f"scenario in {path}")
    table = scenario.model_dump(exclude_unset=True) | ({} if wages is None else {"wages": dict(wages)})
    for key, value in (changes or {}).items():
        if keyword(key) in _RIVALS and isinstance(table["wages"], dict):
            table["wages"].pop(_RIVALS[keyword(key)], None)
        table = _changed(table, key, value)
    return Scenario.parse(table, "scenario")


def other_wages(path: Path, file: Path | None, gini: float | None) -> dict[str, Any] | None:
    """The table that puts `file`, or lognormal wages with `gini`, in place of the wages of the scenario at `path`.

    What a user's scenario says about its own file holds for the new one. Otherwise the mean wage stays.
    """
    if file is None and gini is None:
        return None
    own = read_scenario(path).wages
    if file and own.file and path != NEW_YORK:
        return own.model_dump(exclude_unset=True) | {"file": str(file.resolve())}
    mean = own.hourly_mean or float(hourly_wages(own, path.parent)[0].mean())
    return {"file": str(file.resolve()), "hourly_mean": mean} if file else {"mean": mean, "gini": gini}


def load_scenario(path: Path) -> tuple[Scenario, Floats]:
    """The scenario, and its hourly wages."""
    scenario = read_scenario(path)
    wages, _ = hourly_wages(scenario.wages, path.parent)
    return scenario, wages
