"""What all the figures share."""

import colorsys
import hashlib
import io
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from karma_gym.files.atomic import PathLike, replacing

PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f5aa2", "#6b6b6b")
"""Mostly Okabe and Ito's palette, which readers with colour blindness can tell apart."""


def colour(index: int) -> str:
    return PALETTE[index % len(PALETTE)]


class Look(NamedTuple):
    """How a method is drawn. The fields are named as matplotlib's keywords, so `**look._asdict()` passes them."""

    color: str
    marker: str


_LOOKS = {
    "maskable_ppo": Look("#0072b2", "o"),
    "plain_maskable_ppo": Look("#e69f00", "s"),
    "stock_maskable_ppo": Look("#8c510a", "v"),
    "model_based": Look("#009e73", "D"),
    "ppo": Look("#1b2a78", "<"),
    "a2c": Look("#56b4e9", "^"),
    "dqn": Look("#cc79a7", "P"),
    "tabular_q": Look("#d62718", "X"),
    "pacing": Look("#7f2fb8", "*"),
    "tuned_rule": Look("#000000", "d"),
    "halving": Look("#8f9a1b", "p"),
    "all_in": Look("#6b6b6b", ">"),
    "random": Look("#b0b0b0", "h"),
    "nash": Look("#004d40", "*"),
    "infinite_nash": Look("#880e4f", "s"),
    "maskable_ppo, independent": Look("#00d0c0", "v"),
    "maskable_ppo, fictitious_play": Look("#2fc42f", "<"),
    "tabular_q, independent": Look("#ff2fb0", "^"),
}
_MARKERS = "osD^v<>PX*pd"
_SIMILAR_COLOURS = 3


def look_of(label: str) -> Look:
    """A method's colour and marker, which depend on its label alone, and so are the same in every chart.

    A label is an algorithm's name, with any mode and settings after commas. The usual mode of a track changes
    nothing, and nor does a remark in brackets after a built-in name, as in "tuned_rule (for regret)". Any other
    label, such as a user's method or a built-in one with other settings, gets its look from a hash.
    """
    name = ", ".join(part for part in label.split(", ") if part not in ("join", "self_play"))
    without_remark = name.partition(" (")[0] if name.endswith(")") else name
    return _LOOKS.get(without_remark) or _hashed_look(name)


def _hashed_look(name: str) -> Look:
    """Its marker differs from those of the built-in methods whose colours are nearest."""
    hue, lightness, marker = hashlib.sha256(name.encode(errors="backslashreplace")).digest()[:3]
    rgb = colorsys.hls_to_rgb(hue / 256, 0.3 + 0.2 * lightness / 256, 0.75)
    nearest = sorted(_LOOKS.values(), key=lambda look: math.dist(rgb, to_rgb(look.color)))
    taken = {look.marker for look in nearest[:_SIMILAR_COLOURS]}
    free = [each for each in _MARKERS if each not in taken]
    return Look(to_hex(rgb), free[marker % len(free)])


def panels(count: int, columns: int, size: tuple[float, float] = (5.0, 3.3)) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, each `size` inches. It needs no screen, and pyplot does not hold on to it."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend_below(figure: Figure, axes: Iterable[Axes]) -> None:
    """Put one legend for all of `axes` under the figure, in as many columns as fit."""
    handles = {}
    for ax in axes:
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            handles[label] = handle
    for columns in range(4, 0, -1):
        legend = figure.legend(handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False)
        extent = legend.get_window_extent()
        if columns == 1 or extent.width < 0.95 * figure.bbox.width:
            break
        legend.remove()
    # The figure grows by the legend, which with many entries would leave the panels no room.
    figure.set_figheight(figure.get_figheight() + extent.height / figure.dpi)


def whole_ticks(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def bulk(shares: NDArray[Any], tail: float = 1e-3) -> int:
    """How many leading entries hold all but `tail` of the total."""
    return min(int(np.searchsorted(shares.cumsum(), (1 - tail) * shares.sum())) + 1, len(shares))


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120, metadata={"Software": None})
    return image.getvalue()


def save(figure: Figure, path: PathLike) -> None:
    with replacing(path) as file:
        file.write(png(figure))
