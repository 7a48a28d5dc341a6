"""Reasons not to take a score at face value. They travel as data, and a public function warns of them once."""

import warnings
from collections.abc import Iterable
from typing import Literal, NamedTuple

from karma_gym import ConvergenceWarning

ScoreFlag = Literal["stationary", "settled", "certified", "known_game", "verified"]


class Doubt(NamedTuple):
    flag: ScoreFlag | None
    """The field of a `Score` that it makes false. With None the score is right, but perhaps not the one meant."""
    message: str = ""
    """What to warn of. It is empty if the flag is enough."""

    @property
    def is_numerical(self) -> bool:
        """Whether it is about the computation, and not about how the bidder was read."""
        return self.flag in ("stationary", "settled", "certified")


Doubts = tuple[Doubt, ...]


def unless(holds: bool, doubt: Doubt) -> Doubts:
    return () if holds else (doubt,)


def warn_once(doubts: Iterable[Doubt]) -> None:
    """Give each message once, as a warning about the line that called the caller.

    Of the numerical doubts only the first is given, since it tends to cause the others. Each has its flag.
    """
    spoken = [doubt for doubt in dict.fromkeys(doubts) if doubt.message]
    for doubt in spoken:
        if not doubt.is_numerical:
            warnings.warn(doubt.message, stacklevel=3)
    numerical = next((doubt for doubt in spoken if doubt.is_numerical), None)
    if numerical is not None:
        warnings.warn(numerical.message, ConvergenceWarning, stacklevel=3)
