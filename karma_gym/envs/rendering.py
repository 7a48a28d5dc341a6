"""Showing balances, bids, winners and flows as text or as a picture."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.game.agent_type import IDLE, LOST, WON
from karma_gym.game.game import Game

if TYPE_CHECKING:
    from PIL.ImageDraw import ImageDraw

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}

Frame = str | NDArray[np.uint8] | None

_TEXT_ROWS, _BARS = 20, 40
_WIDTH, _HEIGHT, _TRAFFIC_HEIGHT = 640, 368, 176
_WORDS = {LOST: "lost", WON: "won", IDLE: "-"}
_COLOURS = {LOST: "#d55e00", WON: "#009e73", IDLE: "#999999"}


class Traffic(NamedTuple):
    """The last epoch of a game with options."""

    game: Game
    options: Integers
    """What each agent on show took."""
    flows: Floats
    delays: Floats
    """The mean on each option; NaN where nobody went."""


class Scene(NamedTuple):
    """The agents on show: their bids and outcomes in the last epoch, and their state since."""

    epoch: int
    agents: Integers
    urgency: Integers
    karma: Integers
    bids: Integers
    outcomes: NDArray[np.integer]
    traffic: Traffic | None = None


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise ValueError(f"render_mode = {mode!r}: must be None or one of {', '.join(METADATA['render_modes'])}")
    return mode


def _title(scene: Scene, shown: int) -> str:
    count = len(scene.agents)
    return f"epoch {scene.epoch}" + (f", {shown} of {count} agents" if count > shown else "")


def _bidders(scene: Scene) -> NDArray[np.bool_]:
    """Who took part in an auction."""
    played = scene.outcomes != IDLE
    return played if scene.traffic is None else played & scene.traffic.game.auctioned[scene.traffic.options]


def _delay(delay: float) -> str:
    return "-" if np.isnan(delay) else f"{delay:.3g}"


def _text(scene: Scene) -> str:
    lines, traffic, bidders = [_title(scene, _TEXT_ROWS)], scene.traffic, _bidders(scene)
    heads = [f"{'agent':<12}", *(f"agent_{agent:<6}" for agent in scene.agents[:_TEXT_ROWS])]
    if traffic is not None:
        names = traffic.game.option_names
        width = max(map(len, ["option", *names]))
        lines.append(f"{'option':<{width}} {'flow':>6} {'delay':>8}")
        for name, flow, delay in zip(names, traffic.flows, traffic.delays, strict=True):
            lines.append(f"{name:<{width}} {flow:>6.1%} {_delay(delay):>8} {'#' * round(40 * flow)}")
        taken = ["-" if scene.outcomes[row] == IDLE else names[traffic.options[row]] for row in range(len(heads) - 1)]
        heads = [f"{head} {name:<{width}}" for head, name in zip(heads, ["option", *taken], strict=True)]
    lines.append(f"{heads[0]} {'bid':>4} {'outcome':<7} {'urgency':>7} {'karma':>6}")
    for row, head in enumerate(heads[1:]):
        offer, word = (scene.bids[row], _WORDS[scene.outcomes[row]]) if bidders[row] else ("-", "-")
        karma = scene.karma[row]
        lines.append(f"{head} {offer:>4} {word:<7} {scene.urgency[row]:>7} {karma:>6} {'#' * min(karma, 40)}")
    return "\n".join(lines) + "\n"


def _draw_agents(draw: "ImageDraw", scene: Scene, shown: int) -> None:
    legend = {"balance": "#56b4e9", "winning bid": _COLOURS[WON], "losing bid": _COLOURS[LOST]}
    has_bids = scene.traffic is None or scene.traffic.game.auctioned.any()
    for place, (label, colour) in enumerate(list(legend.items())[: 3 if has_bids else 1]):
        draw.rectangle((340 + 100 * place, 9, 350 + 100 * place, 19), fill=colour)
        draw.text((355 + 100 * place, 8), label, fill="black")

    karma, bids, bidders, floor = scene.karma[:shown], scene.bids[:shown], _bidders(scene), _HEIGHT - 36
    unit = (floor - 50) / max(karma.max(), bids.max(), 20)
    width = min((_WIDTH - 40) / len(karma), 60)
    for row, label in enumerate(["bid", "urg."] if scene.traffic is None else ["bid", "urg.", "opt."]):
        draw.text((4, floor + 4 + 14 * row), label, fill="black")
    for place, outcome in enumerate(scene.outcomes[:shown]):
        left, middle = 30 + place * width, 30 + (place + 0.45) * width
        top = floor - unit * karma[place]
        draw.rectangle((left, top, middle, floor), fill=legend["balance"])
        draw.text(
            (middle, floor - unit * max(karma[place], bids[place]) - 4), str(karma[place]), "#0072b2", anchor="ms"
        )
        if bidders[place]:
            draw.rectangle((middle, floor - unit * bids[place] - 1, left + 0.85 * width, floor), _COLOURS[outcome])
            draw.text((middle, floor + 4), str(bids[place]), _COLOURS[outcome], anchor="ma")
        draw.text((middle, floor + 18), str(scene.urgency[place]), "black", anchor="ma")
        if scene.traffic is not None and outcome != IDLE:
            draw.text((middle, floor + 32), str(scene.traffic.options[place]), "black", anchor="ma")


def _draw_traffic(draw: "ImageDraw", traffic: Traffic) -> None:
    """A bar for each option's flow, whose green foot is the part that won."""
    floor, width = _HEIGHT + _TRAFFIC_HEIGHT - 50, (_WIDTH - 40) / len(traffic.flows)
    unit = (_TRAFFIC_HEIGHT - 96) / max(traffic.flows.max(), min(2 / len(traffic.flows), 1))
    winners = np.minimum(traffic.flows, traffic.game.capacities)
    for row, label in enumerate(["flow", "delay", "opt."], start=-1):
        draw.text((4, floor + 4 + 14 * row - 4 * (row < 0)), label, fill="black")
    for option, (name, flow) in enumerate(zip(traffic.game.option_names, traffic.flows, strict=True)):
        left, middle, right = (36 + (option + part) * width for part in (0.1, 0.5, 0.9))
        draw.rectangle((left, floor - unit * flow, right, floor), fill=_COLOURS[IDLE])
        if winners[option]:
            draw.rectangle((left, floor - unit * winners[option], right, floor), fill=_COLOURS[WON])
        labels = {-unit * flow - 14: f"{flow:.0%}", 4: _delay(traffic.delays[option]), 18: str(option), 32: name}
        for offset, label in labels.items():
            if label.isprintable() and draw.textlength(label) < width:
                draw.text((middle, floor + offset), label, "black", anchor="ma")


def _picture(scene: Scene) -> NDArray[np.uint8]:
    from PIL import Image, ImageDraw  # Only this mode needs it.

    # Posted prices make for balances of three digits, which need wider bars.
    shown, height = (_BARS, _HEIGHT) if scene.traffic is None else (_BARS // 2, _HEIGHT + _TRAFFIC_HEIGHT)
    image = Image.new("RGB", (_WIDTH, height), "white")
    draw = ImageDraw.Draw(image)
    draw.text((12, 8), _title(scene, shown), fill="black")
    _draw_agents(draw, scene, shown)
    if scene.traffic is not None:
        _draw_traffic(draw, scene.traffic)
    return np.array(image)


def render(mode: str | None, scene: Scene) -> Frame:
    """The frame for `mode`. "human" prints the text, so that it works over SSH and in notebooks."""
    if mode == "human":
        print(_text(scene))
    return _text(scene) if mode == "ansi" else _picture(scene) if mode == "rgb_array" else None


def _traffic(game: Game, last: Epoch | None, copy: int, agents: Integers) -> Traffic:
    count = game.num_options
    if last is None or last.options is None or last.delays is None:
        return Traffic(game, np.zeros_like(agents), np.zeros(count), np.full(count, np.nan))
    options, played, delays = (np.atleast_2d(each)[copy] for each in (last.options, last.played, last.delays))
    trips = np.bincount(options, played, count)
    means = np.bincount(options, delays, count) / np.where(trips > 0, trips, np.nan)
    return Traffic(game, options[agents], trips / len(agents), means)


def economy_scene(economy: Economy, last: Epoch | None, copy: int = 0, first: int = 0) -> Scene:
    """The scene of one population in a batch, starting with agent `first`."""
    agents = np.roll(np.arange(economy.num_agents), -first)
    if last is None:
        bids, outcomes = np.zeros_like(economy.karma), np.full_like(economy.karma, IDLE)
    else:
        bids, outcomes = last.bids, np.where(last.played, last.won * WON, IDLE)
    urgency, karma, bids, outcomes = (
        np.atleast_2d(column)[copy, agents] for column in (economy.urgency, economy.karma, bids, outcomes)
    )
    traffic = None if economy.game.options is None else _traffic(economy.game, last, copy, agents)
    return Scene(economy.epoch, agents, urgency, karma, bids, outcomes, traffic)
