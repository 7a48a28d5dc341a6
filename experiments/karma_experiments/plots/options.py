"""Games with options: flows and delays beside the two yardsticks, and who takes which."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from karma_experiments.measures.traffic import LABELS, beside_yardsticks
from karma_experiments.plots.labels import literal, shown_states, state_label
from karma_experiments.plots.style import PALETTE, bulk, colour, whole_ticks
from karma_gym import Equilibrium, Game, Simulation
from karma_gym.game.policy import fitted
from karma_gym.nash.equilibrium import AnyEquilibrium

_MOST_NAMES = 12
_SLICES = 200
"""The rows of pixels over which a band shares out its options."""


def _require_options(game: Game) -> None:
    if game.options is None:
        raise ValueError("this plot is for a game with options, and this game lists none")


def _names(game: Game) -> tuple[range, list[str]]:
    """Where on an axis of options a name stands, and those names."""
    places = range(0, game.num_options, -(-game.num_options // _MOST_NAMES))
    return places, [literal(game.option_names[place], 16, stand_in=f"#{place}") for place in places]


def _bars(ax: Axes, result: Equilibrium | Simulation, field: str) -> None:
    _require_options(result.game)
    found, (places, names) = beside_yardsticks(result), _names(result.game)
    for index, ((key, traffic), shade) in enumerate(zip(found.items(), (colour(0), "#b5b5b5", colour(2)), strict=True)):
        centres = np.arange(result.game.num_options) + 0.27 * (index - 1)
        label = LABELS[key] + ("" if traffic.exact else " (unproven)")
        ax.bar(centres, getattr(traffic, field), 0.27, color=shade, label=label)
    slanted: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(places, names, **(slanted if len(names) * max(map(len, names)) > 36 else {}))
    ax.margins(y=0.2)
    ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=3, columnspacing=1, handlelength=1)


def plot_flows(ax: Axes, result: Equilibrium | Simulation) -> None:
    """The share of the population on each option, beside that with no pricing and at society's optimum."""
    _bars(ax, result, "flows")
    ax.set(title="Flows", ylabel="share of agents")


def plot_delays(ax: Axes, result: Equilibrium | Simulation) -> None:
    """The mean delay on each option, beside that with no pricing and at society's optimum."""
    _bars(ax, result, "delays")
    ax.set(title="Delays", ylabel="mean delay")


def option_chances(game: Game, policy: NDArray[Any], balances: int) -> NDArray[Any]:
    """`[type, urgency, karma, option]`, whatever the bid."""
    played = fitted(game, policy, balances, policy.shape[3])
    return played.reshape(*played.shape[:3], -1, game.num_options).sum(axis=3)


def draw_choices(ax: Axes, game: Game, weights: NDArray[Any]) -> AxesImage:
    """A band for each urgency, split at each balance by `weights[type, urgency, karma, option]`, or blank if none."""
    states, count = shown_states(game), game.num_options
    stacked = np.array([weights[state] for state in states]).cumsum(axis=-1)[:, None]
    heights = ((np.arange(_SLICES) + 0.5) / _SLICES)[:, None] * stacked[..., -1]
    pixels = np.ma.masked_equal((stacked <= heights[..., None]).sum(axis=-1), count).reshape(-1, weights.shape[2])
    shades = PALETTE[:count] if count <= len(PALETTE) else colormaps["turbo"](np.linspace(0.03, 0.97, count))
    image = ax.imshow(
        pixels,
        ListedColormap(shades),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        vmin=-0.5,
        vmax=count - 0.5,
        extent=(-0.5, weights.shape[2] - 0.5, -0.5, len(states) - 0.5),
    )
    for edge in np.arange(len(states) - 1) + 0.5:
        ax.axhline(edge, color="white", linewidth=2)
    ax.set_yticks(range(len(states)), [state_label(game, *state) for state in states])
    ax.set(xlabel="karma", ylabel="share of choices,\n0 to 1 in each band")
    whole_ticks(ax.xaxis)
    return image


def name_the_colours(image: AxesImage, game: Game, beside: Axes | list[Axes]) -> None:
    places, names = _names(game)
    assert image.figure is not None
    image.figure.colorbar(image, ax=beside).set_ticks(places, labels=names)


def plot_choices(ax: Axes, result: AnyEquilibrium | Simulation) -> AxesImage:
    """Who takes which option: a band for each urgency, split at each balance in proportion to the options' shares."""
    game = result.game
    _require_options(game)
    balances = bulk(result.karma_distribution)
    weights = result.choices if isinstance(result, Simulation) else option_chances(game, result.policy, balances)
    assert weights is not None
    image = draw_choices(ax, game, weights[:, :, :balances])
    ax.set_title("Who takes which")
    name_the_colours(image, game, ax)
    return image


def plot_options(axes: Sequence[Axes], result: Equilibrium | Simulation) -> None:
    for plot, ax in zip((plot_flows, plot_delays, plot_choices), axes, strict=True):
        plot(ax, result)
