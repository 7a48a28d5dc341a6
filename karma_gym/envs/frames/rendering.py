"""The render modes, and a scene as text."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_gym.envs.frames.scenes import NO_GROUP, OUTCOME_WORDS, OptionUse, Scene, delay_in_words

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}

Frame = str | NDArray[np.uint8] | None

_LONGEST_BAR = 40


def checked_render_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in METADATA["render_modes"]:
        raise ValueError(f"render_mode = {mode!r}: must be None or one of {', '.join(METADATA['render_modes'])}")
    return mode


def _traffic_lines(traffic: OptionUse, names: list[str], width: int) -> list[str]:
    lines = [f"{'option':<{width}} {'flow':>6} {'delay':>8}"]
    for name, flow, delay in zip(names, traffic.flows, traffic.delays, strict=True):
        lines.append(f"{name:<{width}} {flow:>6.1%} {delay_in_words(delay):>8} {'#' * round(_LONGEST_BAR * flow)}")
    return lines


def _text(scene: Scene) -> str:
    lines = [scene.title]
    heads = [f"{'agent':<12}", *(f"agent_{agent:<6}" for agent in scene.agents)]
    tails = [f" {'group':>5}", *(f" {'-' if group == NO_GROUP else group:>5}" for group in scene.groups)]
    if scene.traffic is not None:
        names = list(scene.game.option_names)
        width = max(map(len, ["option", *names]))
        lines += _traffic_lines(scene.traffic, names, width)
        taken = ["-" if option == NO_GROUP else names[option] for option in scene.groups]
        heads = [f"{head} {name:<{width}}" for head, name in zip(heads, ["option", *taken], strict=True)]
        tails = [""] * len(heads)
    lines.append(f"{heads[0]} {'bid':>4} {'outcome':<7} {'urgency':>7} {'karma':>6}{tails[0]}")
    for row, (head, tail, has_bid) in enumerate(zip(heads[1:], tails[1:], scene.bidders, strict=True)):
        bid = scene.bids[row] if has_bid else "-"
        word = OUTCOME_WORDS[scene.outcomes[row]] if has_bid else "-"
        karma = scene.karma_after[row]
        bar = "#" * min(karma, _LONGEST_BAR)
        lines.append(f"{head} {bid:>4} {word:<7} {scene.urgency[row]:>7} {karma:>6}{tail} {bar}")
    return "\n".join(lines) + "\n"


def render(mode: str, scene: Scene) -> Frame:
    """The frame for `mode`. "human" prints the text, so that it works over SSH and in notebooks."""
    if mode == "rgb_array":
        from karma_gym.envs.frames.drawing import picture  # Only this mode needs Pillow.

        return picture(scene)
    if mode == "human":
        print(_text(scene))
        return None
    return _text(scene)
