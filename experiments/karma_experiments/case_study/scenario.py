"""Scenario files: roads, demand, wages, urgencies and the Karma market's settings."""

from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from karma_experiments.case_study.roads import NotNegative, Positive, Roads, Route
from karma_experiments.case_study.wage_file import read_brackets
from karma_experiments.case_study.wages import from_brackets, lognormal
from karma_gym.arrays import Floats
from karma_gym.files.settings import Integer, Number, Settings
from karma_gym.files.text import read_document
from karma_gym.game.agent_type import Probabilities
from karma_gym.game.limits import MAX_URGENCY_LEVELS

NEW_YORK = Path(__file__).with_name("new_york.toml")

_Name = Annotated[str, Field(min_length=1, max_length=200)]
_Share = Annotated[Number, Field(gt=0, lt=1)]


class Wages(Settings):
    mean: Positive | None = None
    gini: Annotated[Number, Field(ge=0, le=0.9)] | None = None
    file: str | None = None
    hours: Positive = 1.0
    """The working hours that the given wages pay for: 2080 for yearly incomes."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.mean is None, self.gini is None) != (self.file is not None,) * 2:
            raise ValueError("give either mean and gini, or file")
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
    demand: Positive
    target_share: _Share | None = None
    fuel_use: NotNegative = 0.0
    fuel_price: NotNegative = 0.0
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


def load_scenario(path: Path) -> tuple[Scenario, Floats]:
    """The scenario, and its hourly wages. A wage file's path is relative to the scenario file."""
    scenario = Scenario.parse(read_document(path), f"scenario in {path}")
    given = scenario.wages
    if given.file is None:
        return scenario, lognormal(given.mean or 0.0, given.gini or 0.0) / given.hours
    wages = from_brackets(*read_brackets(path.parent / given.file)) / given.hours
    if wages.mean() > 2000 and "hours" not in given.model_fields_set:
        raise ValueError(
            f"the mean wage in {given.file} is {wages.mean():,.0f}, which looks like more than an hour's; "
            "set wages.hours, to 2080 for yearly incomes or to 1 if it is right"
        )
    return scenario, wages
