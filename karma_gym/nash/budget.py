"""The limits on any search or score, in iterations and in time."""

import math
import time
from collections.abc import Callable


class Stopped(Exception):
    """The search ended early. The message says why, and `retry` whether another path might do better."""

    def __init__(self, reason: str, *, retry: bool) -> None:
        super().__init__(reason)
        self.retry = retry


class Budget:
    """The iterations and seconds that a search may use. It counts them, and reports the count to `progress`.

    A search asks `may_iterate`, `has_time` or `is_up` where it can end by itself, and calls `spend` or `require_time`
    where it is too deep for that. These raise `Stopped`.
    """

    def __init__(
        self, iterations: int | None = None, seconds: float = math.inf, progress: Callable[[int], object] | None = None
    ) -> None:
        self.used = 0
        self.limit_reached: str | None = None
        """In words, the last limit that has refused something."""
        self.ran_out = False
        """Whether `is_up` has cut some work short."""
        self.iterations = iterations
        self._seconds = seconds
        self._progress = progress
        self._iteration_began = time.monotonic()
        self.deadline = self._iteration_began + seconds

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def has_time(self, seconds: float = 0.0) -> bool:
        if seconds > self.seconds_left:
            self.limit_reached = f"it reached time_limit = {self._seconds:g} seconds"
            return False
        return True

    def is_up(self) -> bool:
        """Whether long work within an iteration must end here. Asking also tells `progress` that work goes on."""
        self._report()
        self.ran_out = not self.has_time()
        return self.ran_out

    def may_iterate(self, seconds: float = 0.0) -> bool:
        """Count an iteration that is about to start, if one is left and so many seconds are."""
        if self.used == self.iterations:
            self.limit_reached = f"it reached max_iterations = {self.iterations}"
            return False
        if not self.has_time(seconds):
            return False
        self.used += 1
        self._iteration_began = time.monotonic()
        self._report()
        return True

    def spend(self) -> None:
        """Count an iteration, which is expected to take as long as the last. The first is never refused for time."""
        expected = time.monotonic() - self._iteration_began if self.used else -math.inf
        if not self.may_iterate(expected):
            raise Stopped(str(self.limit_reached), retry=False)

    def require_time(self) -> None:
        if not self.has_time():
            raise Stopped(str(self.limit_reached), retry=False)

    def _report(self) -> None:
        if self._progress is not None:
            self._progress(self.used)
