"""A kind of agent: its patience, its costs and its urgency process."""

import math
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, field_validator

from karma_gym.files.settings import Number, Settings
from karma_gym.game.limits import MAX_URGENCY_LEVELS

LOST, WON, IDLE = range(3)
"""The outcomes of an epoch for one agent, as they index arrays."""


def sums_to_one(probabilities: tuple[float, ...]) -> tuple[float, ...]:
    total = math.fsum(probabilities)
    if abs(total - 1) > 1e-6:
        hint = '; write exact fractions in quotes, as in "1/3"' if abs(total - 1) < 0.02 else ""
        raise ValueError(f"probabilities must sum to 1, and these sum to {total:.6g}{hint}")
    return probabilities


Costs = Annotated[
    tuple[Annotated[Number, Field(ge=0, le=1e12)], ...], Field(min_length=1, max_length=MAX_URGENCY_LEVELS)
]
Probabilities = Annotated[tuple[Annotated[Number, Field(ge=0, le=1)], ...], AfterValidator(sums_to_one)]
ProbabilityRows = tuple[Probabilities, ...]

_PROBABILITIES: TypeAdapter[Probabilities] = TypeAdapter(Probabilities)
_ROWS: TypeAdapter[ProbabilityRows] = TypeAdapter(ProbabilityRows)


def _vector_or_matrix(value: Any) -> Any:
    nested = isinstance(value, list | tuple) and any(isinstance(r, list | tuple | np.ndarray) for r in value)
    return _ROWS.validate_python(value) if nested else _PROBABILITIES.validate_python(value)


_Process = Annotated[Probabilities | ProbabilityRows, BeforeValidator(_vector_or_matrix)]


class OutcomeUrgency(Settings):
    """Urgency transitions that depend on the outcome. An agent who sits out moves as a loser by default."""

    won: _Process
    lost: _Process
    idle: _Process | None = None


class AgentType(Settings):
    """One entry of `[[types]]` in a game file; τ in the paper."""

    name: Annotated[str, Field(max_length=200)] | None = None
    discount: Annotated[Number, Field(ge=0, lt=1)]
    share: Annotated[Number, Field(gt=0, le=1)] | None = None
    urgency: Probabilities | ProbabilityRows | OutcomeUrgency
    urgency_costs: Costs | None = None
    winning_costs: Costs | None = None
    weight: Annotated[Number, Field(ge=0, le=1e6)] = 1.0

    @field_validator("urgency", mode="before")
    @classmethod
    def _one_form(cls, value: Any) -> Any:
        """Choose the form first, so that an error speaks of that form alone."""
        by_outcome = isinstance(value, Mapping | OutcomeUrgency)
        return OutcomeUrgency.model_validate(value) if by_outcome else _vector_or_matrix(value)

    def transitions(self, levels: int) -> NDArray[np.float64]:
        """Ψ, the chance of each next urgency: `[outcome, urgency, next urgency]`."""
        process = self.urgency
        if isinstance(process, OutcomeUrgency):
            forms = [process.lost, process.won, process.lost if process.idle is None else process.idle]
        else:
            forms = [process] * 3
        for form in forms:
            rows = form if isinstance(form[0], tuple) else [form] * levels
            if len(rows) != levels or any(np.size(row) != levels for row in rows):
                raise ValueError(
                    f"urgency must have {levels} entries, or {levels} rows of {levels}, "
                    "one for each level of urgency_costs"
                )
        matrices = np.array([np.broadcast_to(form, (levels, levels)) for form in forms], dtype=float)
        return matrices / matrices.sum(axis=-1, keepdims=True)
