"""The modes of training, which say who the other agents are, and the population of each."""

from collections.abc import Mapping
from typing import Any, Literal, get_args

Mode = Literal["join", "self_play", "fictitious_play", "independent"]
MODES: tuple[Mode, ...] = get_args(Mode)

ModeDefaults = Mapping[Mode, Mapping[str, Any]]
"""The modes in which an algorithm can learn, each with the defaults that differ from those of its settings model."""

INDEPENDENT = {"groups": 4, "snapshots": 4}
"""These go on top of self-play's. There are few snapshots, since each holds every group's table."""


def mode_defaults(self_play: Mapping[str, Any], fictitious_play: Mapping[str, Any]) -> ModeDefaults:
    """All four modes, with a learner's changes to the usual defaults of these two."""
    self_play = {"num_agents": 1024, "rounds": 100, "averaged": 0.3, **self_play}
    return {
        "join": {},
        "self_play": self_play,
        "fictitious_play": {"num_agents": 4096, "rounds": 60, **fictitious_play},
        "independent": {**self_play, **INDEPENDENT},
    }


USUAL_MODES = mode_defaults({}, {})

ONLY_IN_MODES: dict[str, tuple[Mode, ...]] = {
    "rounds": ("self_play", "fictitious_play", "independent"),
    "averaged": ("self_play", "independent"),
    "pettingzoo": ("self_play",),
    "groups": ("independent",),
}
"""The settings that mean nothing in the other modes."""
