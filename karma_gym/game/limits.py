"""Size limits, set well above real use, and the check of whole-number arguments."""

import math
import numbers
from typing import Any

MAX_AGENTS = 100_000_000
MAX_NAMED_AGENTS = 1_000_000
MAX_AGENTS_IN_SIGHT = 10_000
MAX_TYPES = 100
MAX_URGENCY_LEVELS = 100
MAX_OPTIONS = 100
MAX_ACTIONS_WITH_OPTIONS = 100_000
MAX_PARTICIPANTS = 1_000
MAX_MEAN_KARMA = 10_000
MAX_BALANCE = 1_000_000_000
MAX_TABLE_ENTRIES = 100_000_000


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    """Return `value` as an int, or raise a `ValueError` that names it and the range allowed."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value % 1 == 0:
        number = int(value)  # type: ignore[call-overload]
        if low <= number and (high is None or number <= high):
            return number
    allowed = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise ValueError(f"{name} = {value!r}: must be a whole number {allowed}")


def none_if_infinite(num_agents: Any) -> Any:
    """`math.inf` and None both mean the infinite game. Any other value is left for the caller to check."""
    return None if isinstance(num_agents, float) and num_agents == math.inf else num_agents
