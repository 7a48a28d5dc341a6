"""Showing balances, bids and winners as text or as a picture."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.game.agent_type import IDLE, LOST, WON

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}

Frame = str | NDArray[np.uint8] | None

_TEXT_ROWS, _BARS = 20, 40
_WIDTH, _HEIGHT = 640, 368
_WORDS = {LOST: "lost", WON: "won", IDLE: "-"}
_COLOURS = {LOST: "#d55e00", WON: "#009e73", IDLE: "#999999"}


class Scene(NamedTuple):
    """The agents on show: their bids and outcomes in the last epoch, and their state since."""

    epoch: int
    agents: Integers
    urgency: Integers
    karma: Integers
    bids: Integers
    outcomes: NDArray[np.integer]


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise ValueError(f"render_mode = {mode!r}: must be None or one of {', '.join(METADATA['render_modes'])}")
    return mode


def _title(scene: Scene, shown: int) -> str:
    count = len(scene.agents)
    return f"epoch {scene.epoch}" + (f", {shown} of {count} agents" if count > shown else "")


def _text(scene: Scene) -> str:
    lines = [_title(scene, _TEXT_ROWS), f"{'agent':<12} {'bid':>4} {'outcome':<7} {'urgency':>7} {'karma':>6}"]
    for agent, urgency, karma, bid, outcome in zip(*(column[:_TEXT_ROWS] for column in scene[1:]), strict=True):
        offer = "-" if outcome == IDLE else bid
        lines.append(f"agent_{agent:<6} {offer:>4} {_WORDS[outcome]:<7} {urgency:>7} {karma:>6} {'#' * min(karma, 40)}")
    return "\n".join(lines) + "\n"


def _picture(scene: Scene) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw  # Only this mode needs it.

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw = ImageDraw.Draw(image)
    draw.text((12, 8), _title(scene, _BARS), fill="black")
    legend = {"balance": "#56b4e9", "winning bid": _COLOURS[WON], "losing bid": _COLOURS[LOST]}
    for place, (label, colour) in enumerate(legend.items()):
        draw.rectangle((340 + 100 * place, 9, 350 + 100 * place, 19), fill=colour)
        draw.text((355 + 100 * place, 8), label, fill="black")

    karma, bids, floor = scene.karma[:_BARS], scene.bids[:_BARS], _HEIGHT - 36
    unit = (floor - 50) / max(karma.max(), bids.max(), 20)
    width = min((_WIDTH - 40) / len(karma), 60)
    draw.text((4, floor + 4), "bid", fill="black")
    draw.text((4, floor + 18), "urg.", fill="black")
    for place, outcome in enumerate(scene.outcomes[:_BARS]):
        left, middle = 30 + place * width, 30 + (place + 0.45) * width
        top = floor - unit * karma[place]
        draw.rectangle((left, top, middle, floor), fill=legend["balance"])
        draw.text(
            (middle, floor - unit * max(karma[place], bids[place]) - 4), str(karma[place]), "#0072b2", anchor="ms"
        )
        if outcome != IDLE:
            draw.rectangle((middle, floor - unit * bids[place] - 1, left + 0.85 * width, floor), _COLOURS[outcome])
            draw.text((middle, floor + 4), str(bids[place]), _COLOURS[outcome], anchor="ma")
        draw.text((middle, floor + 18), str(scene.urgency[place]), "black", anchor="ma")
    return np.array(image)


def render(mode: str | None, scene: Scene) -> Frame:
    """The frame for `mode`. "human" prints the text, so that it works over SSH and in notebooks."""
    if mode == "human":
        print(_text(scene))
    return _text(scene) if mode == "ansi" else _picture(scene) if mode == "rgb_array" else None


def economy_scene(economy: Economy, last: Epoch | None, copy: int = 0, first: int = 0) -> Scene:
    """The scene of one population in a batch, starting with agent `first`."""
    agents = np.roll(np.arange(economy.num_agents), -first)
    if last is None:
        bids, outcomes = np.zeros_like(economy.karma), np.full_like(economy.karma, IDLE)
    else:
        bids, outcomes = last.bids, np.where(last.played, last.won * WON, IDLE)
    columns = (economy.urgency, economy.karma, bids, outcomes)
    return Scene(economy.epoch, agents, *(np.atleast_2d(column)[copy, agents] for column in columns))
