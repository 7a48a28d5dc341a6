"""A callback that logs figures about the model as it learns."""

from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback


class MeasuringCallback(BaseCallback):
    """Measures before the first rollout, then after an update once `every` steps have passed, and at the end."""

    def __init__(self, measure: Callable[[Any, bool], dict[str, float]], every: int) -> None:
        """`measure` goes from a model, and whether it learns with masks, to the figures by name."""
        super().__init__()
        self._measure = measure
        self._every = every
        self._due = 0
        self.history: list[dict[str, float]] = []
        """What was logged each time, with its `steps`."""

    def _on_training_start(self) -> None:
        self._due = self.model.num_timesteps

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= self._due:
            self._log()

    def _on_training_end(self) -> None:
        self._log()

    def _on_step(self) -> bool:
        return True

    def _log(self) -> None:
        steps = self.model.num_timesteps
        figures = self._measure(self.model, self.locals.get("use_masking", True))
        self._due = (steps // self._every + 1) * self._every
        self.history.append({"steps": steps, **figures})
        for name, value in figures.items():
            self.logger.record(f"karma/{name}", value)
        self.logger.dump(steps)
