"""A scene as a picture: a column for each agent, and a box around those who met."""

from functools import cache
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from karma_gym.envs.frames.scenes import NO_GROUP, OUTCOME_WORDS, OptionUse, Scene, delay_in_words
from karma_gym.game.agent_type import IDLE, LOST, WON

_WIDTH = 640
_HEIGHT = 368
_TRAFFIC_HEIGHT = 176
_LEFT = 92
"""The rows' labels stand to the left of this."""
_WIDEST_COLUMN = 90
_ROWS = {"agent": 56, "urgency": 84, "Karma before": 262, "bid": 290, "outcome": 314, "Karma after": 338}
"""The middle of each row, from the top."""
_BOX_TOP = 38
_BOX_BOTTOM = 356
_FLOOR = 272
_TALLEST_BAR = 150

_OUTCOME_COLOURS = {LOST: "#d55e00", WON: "#009e73", IDLE: "#999999"}
_KARMA_COLOUR = "#56b4e9"
_KARMA_INK = "#0072b2"
_CALM = np.array([255, 255, 255])
_URGENT = np.array([106, 27, 154])


@cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def _write(draw: ImageDraw.ImageDraw, x: float, y: float, width: float, text: object, colour: str = "black") -> None:
    """Centred in a column of this width. A long text gets a smaller size, and is left out if none fits."""
    line = str(text)
    for size in (16, 13, 10, 8):
        if size <= 0.4 * max(width, 25) and line.isprintable() and draw.textlength(line, _font(size)) <= 0.9 * width:
            draw.text((x, y), line, colour, _font(size), anchor="mm")
            return


def _label(draw: ImageDraw.ImageDraw, y: float, text: str) -> None:
    draw.text((6, y), text, "#444444", _font(13), anchor="lm")


def _draw_heading(draw: ImageDraw.ImageDraw, scene: Scene) -> None:
    draw.text((6, 18), scene.title, "black", _font(16), anchor="lm")
    legend: dict[str, str | tuple[int, ...]] = {"urgent": tuple(_URGENT), "Karma": _KARMA_COLOUR}
    if scene.traffic is None or scene.game.auctioned.any():
        legend |= {"winning bid": _OUTCOME_COLOURS[WON], "losing bid": _OUTCOME_COLOURS[LOST]}
    right = _WIDTH - 8.0
    for name, colour in reversed(legend.items()):
        left = right - draw.textlength(name, _font(13)) - 16
        draw.rectangle((left, 12, left + 11, 23), colour)
        draw.text((left + 16, 18), name, "black", _font(13), anchor="lm")
        right = left - 14


def _draw_groups(draw: ImageDraw.ImageDraw, scene: Scene, width: float) -> NDArray[np.float64]:
    """Returns the middle of each agent's column."""
    runs = [(group, len(list(members))) for group, members in groupby(scene.groups)]
    gap = 0.08 * width
    middles: list[float] = []
    for group, size in runs:
        left = _LEFT + len(middles) * width + gap
        inner = size * width - 2 * gap
        middles += [left + (seat + 0.5) * inner / size for seat in range(size)]
        if group != NO_GROUP:
            draw.rounded_rectangle((left, _BOX_TOP, left + inner, _BOX_BOTTOM), 6, "#f3f3f3", "#999999")
    return np.array(middles)


def _draw_urgency(draw: ImageDraw.ImageDraw, scene: Scene, place: int, x: float, width: float) -> None:
    """The more a loss would cost, the darker."""
    costs = scene.game.costs[scene.types[place], LOST]
    urgency = scene.urgency[place]
    share = (costs[urgency] - costs.min()) / (np.ptp(costs) or 1)
    shade = tuple(np.rint(_CALM + share * (_URGENT - _CALM)).astype(int))
    radius = min(0.38 * width, 13)
    y = _ROWS["urgency"]
    draw.ellipse((x - radius, y - radius, x + radius, y + radius), shade, "#999999")
    _write(draw, x, y, width, urgency, "white" if share > 0.5 else "black")


def _draw_agent(draw: ImageDraw.ImageDraw, scene: Scene, place: int, x: float, width: float) -> None:
    _write(draw, x, _ROWS["agent"], width, scene.agents[place])
    _draw_urgency(draw, scene, place, x, width)

    unit = _TALLEST_BAR / max(scene.karma_before.max(), 2 * scene.game.mean_karma, 1)
    bar = min(0.32 * width, 20)
    top = _FLOOR - unit * scene.karma_before[place]
    draw.rectangle((x - bar, top, x + bar, _FLOOR), _KARMA_COLOUR)
    _write(draw, x, top - 11, width, scene.karma_before[place], _KARMA_INK)
    _write(draw, x, _ROWS["Karma after"], width, scene.karma_after[place], _KARMA_INK)
    if scene.bidders[place]:
        outcome = scene.outcomes[place]
        colour = _OUTCOME_COLOURS[outcome]
        draw.rectangle((x - bar, _FLOOR - unit * scene.bids[place] - 1, x + bar, _FLOOR), colour)
        _write(draw, x, _ROWS["bid"], width, scene.bids[place], colour)
        _write(draw, x, _ROWS["outcome"], width, OUTCOME_WORDS[outcome], colour)
    if scene.traffic is not None and scene.groups[place] != NO_GROUP:
        _write(draw, x, _HEIGHT, width, scene.groups[place])


def _draw_traffic(draw: ImageDraw.ImageDraw, scene: Scene, traffic: OptionUse) -> None:
    """A bar for each option's flow, whose green foot is the part that won."""
    floor = _HEIGHT + _TRAFFIC_HEIGHT - 56
    width = (_WIDTH - _LEFT - 4) / len(traffic.flows)
    unit = (_TRAFFIC_HEIGHT - 100) / max(traffic.flows.max(), min(2 / len(traffic.flows), 1))
    winners = np.minimum(traffic.flows, scene.game.capacities)
    for y, name in {_HEIGHT: "option", floor - 10: "flow", floor + 12: "delay", floor + 28: "option"}.items():
        _label(draw, y, name)
    for option, (name, flow) in enumerate(zip(scene.game.option_names, traffic.flows, strict=True)):
        left, middle, right = (_LEFT + (option + part) * width for part in (0.1, 0.5, 0.9))
        draw.rectangle((left, floor - unit * flow, right, floor), _OUTCOME_COLOURS[IDLE])
        if winners[option]:
            draw.rectangle((left, floor - unit * winners[option], right, floor), _OUTCOME_COLOURS[WON])
        delay = delay_in_words(traffic.delays[option])
        for offset, text in {-unit * flow - 9: f"{flow:.0%}", 12: delay, 28: str(option), 44: name}.items():
            _write(draw, middle, floor + offset, width, text)


def picture(scene: Scene) -> NDArray[np.uint8]:
    """`[row, column, colour]`. All the scenes of a game have one size."""
    height = _HEIGHT if scene.traffic is None else _HEIGHT + _TRAFFIC_HEIGHT
    image = Image.new("RGB", (_WIDTH, height), "white")
    draw = ImageDraw.Draw(image)
    _draw_heading(draw, scene)
    for name, y in _ROWS.items():
        _label(draw, y, name)
    width = min((_WIDTH - _LEFT - 4) / len(scene.agents), _WIDEST_COLUMN)
    for place, x in enumerate(_draw_groups(draw, scene, width)):
        _draw_agent(draw, scene, place, x, width)
    if scene.traffic is not None:
        _draw_traffic(draw, scene, scene.traffic)
    return np.array(image)
