"""Pictures of an equilibrium: the panels of the paper's figure, the convergence, and bidders' policies beside it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from karma_experiments.plots.informed import draw_bids
from karma_experiments.plots.labels import MOST_PANELS, literal, shown_states, state_label, type_label
from karma_experiments.plots.options import draw_choices, name_the_colours, option_chances, plot_choices, plot_options
from karma_experiments.plots.style import bulk, colour, panels, whole_ticks
from karma_gym import Equilibrium, FiniteEquilibrium, Simulation, load_game
from karma_gym.arrays import Floats
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy, fitted, resized
from karma_gym.nash.equilibrium import AnyEquilibrium, Nash
from karma_gym.nash.informed import InformedEquilibrium


def plot_karma_distribution(ax: Axes, result: Nash | Simulation) -> None:
    """The share of agents at each balance, stacked by type."""
    shares = result.distribution.sum(axis=1)[:, : bulk(result.karma_distribution)]
    for kind in range(len(shares)):
        below = shares[:kind].sum(axis=0)
        edges = np.arange(shares.shape[1] + 1) - 0.5
        label = type_label(result.game, kind) if len(shares) > 1 else None
        ax.stairs(below + shares[kind], edges, baseline=below, fill=True, color=colour(kind), label=label)
    ax.set(title="Karma distribution", xlabel="karma", ylabel="share of agents", ylim=(0, None))
    whole_ticks(ax.xaxis)
    if 1 < len(shares) <= MOST_PANELS:
        ax.legend(frameon=False)


def bid_shares(result: AnyEquilibrium | Simulation) -> Floats:
    """The share of each bid. Among n agents it is what the policy bids in the long-run distribution of states."""
    if not isinstance(result, FiniteEquilibrium):
        return result.bid_distribution
    game = result.game
    played = fitted(game, result.policy, result.distribution.shape[2], result.policy.shape[3])
    by_action = np.tensordot(result.distribution, played, axes=3)
    shares: Floats = by_action.reshape(-1, game.num_options)[:, game.auctioned].sum(axis=1)
    return shares / (shares.sum() or 1)


def plot_bid_distribution(ax: Axes, result: AnyEquilibrium | Simulation) -> None:
    """ν, the bid of a rival drawn at random."""
    shares = bid_shares(result)
    shares = shares[: bulk(shares, 1e-5)]
    ax.bar(np.arange(len(shares)), shares, color=colour(0))
    ax.set(title="Bid distribution", xlabel="bid", ylabel="share of bids")
    whole_ticks(ax.xaxis)


def plot_policy(
    ax: Axes,
    policy: ArrayLike,
    *,
    kind: int = 0,
    urgency: int = -1,
    balances: int | None = None,
    bids: int | None = None,
    game: GameLike | None = None,
) -> AxesImage:
    """The chance of each bid at each balance, for the type numbered `kind`. Returns the heat map.

    A game with options must be passed as `game`, and its bids are then shown for all options together.
    """
    table = np.asarray(policy, dtype=float)[kind, urgency][None, None]
    game = None if game is None else load_game(game)
    if game is not None and game.options is not None:
        table = fitted(game, table, balances or table.shape[2], table.shape[3])
        table = table.reshape(*table.shape[:3], -1, game.num_options).sum(axis=-1)
    balances, bids = balances or table.shape[2], bids or table.shape[3]
    shown = resized(table, balances, max(bids, table.shape[3]))[0, 0, :, :bids]
    image = ax.imshow(shown.T, origin="lower", aspect="auto", cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    ax.set(xlabel="karma", ylabel="bid")
    whole_ticks(ax.xaxis, ax.yaxis)
    return image


def plot_value(ax: Axes, equilibrium: Equilibrium) -> None:
    """V, the expected discounted reward, against the balance."""
    game, balances = equilibrium.game, bulk(equilibrium.karma_distribution)
    for index, state in enumerate(shown_states(game, 8)):
        ax.plot(equilibrium.value[state][:balances], color=colour(index), label=state_label(game, *state))
    ax.set(title="Value", xlabel="karma", ylabel="expected discounted reward")
    aside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(ax.lines) > 4 else {}
    ax.legend(frameon=False, fontsize="small", **aside)
    whole_ticks(ax.xaxis)


def plot_best_response(
    ax: Axes, equilibrium: Equilibrium, *, kind: int = 0, urgency: int = -1, greed: float = 1000.0
) -> AxesImage:
    """The paper's perturbed best response, a softmax of `greed` × Q. At an equilibrium it is near the policy."""
    values = np.nan_to_num(equilibrium.action_values(), nan=-np.inf)
    weights = np.exp(greed * (values - values.max(axis=-1, keepdims=True)))
    response, balances = weights / weights.sum(axis=-1, keepdims=True), bulk(equilibrium.karma_distribution)
    game = equilibrium.game
    image = plot_policy(ax, response, kind=kind, urgency=urgency, balances=balances, game=game)
    ax.set_title(f"Perturbed best response, {state_label(game, kind, urgency % game.num_urgencies)}")
    return image


def plot_convergence(ax: Axes, equilibrium: Nash) -> None:
    """The solver's own estimate of the exploitability, and the residual of its equations, by iteration.

    Among n agents it is the gain of the best table found, for each policy that the search scored.
    """
    iteration, *series = equilibrium.history.T
    if isinstance(equilibrium, FiniteEquilibrium):
        labels = ["exploitability (lower bound)"]
        method = f"{equilibrium.num_agents} agents"
        line = ".-"
    elif isinstance(equilibrium, InformedEquilibrium):
        labels = ["exploitability"]
        method = "mirror descent"
        line = ".-"
    else:
        labels = ["estimated exploitability", "residual"]
        method = equilibrium.method
        line = "-"
    for index, (label, values) in enumerate(zip(labels, series, strict=True)):
        ax.semilogy(iteration, np.maximum(values, 1e-16), line, color=colour(index), label=label)
    ax.set(title=f"Convergence ({method})", xlabel="iteration")
    ax.legend(frameon=False)


def plot_population(axes: Sequence[Axes], equilibrium: AnyEquilibrium) -> None:
    """The Karma distribution, and beside it the bids. If nobody bids it is the value, or among n agents the choices."""
    plot_karma_distribution(axes[0], equilibrium)
    if equilibrium.game.auctioned.any():
        plot_bid_distribution(axes[1], equilibrium)
    elif isinstance(equilibrium, FiniteEquilibrium):
        plot_choices(axes[1], equilibrium)
    else:
        plot_value(axes[1], equilibrium)


def _plot_policies(figure: Figure, axes: Sequence[Axes], equilibrium: AnyEquilibrium, states: Sequence[Any]) -> None:
    game = equilibrium.game
    balances = bulk(equilibrium.karma_distribution)
    for ax, (kind, urgency) in zip(axes, states, strict=False):
        image = plot_policy(ax, equilibrium.policy, kind=kind, urgency=urgency, balances=balances, game=game)
        ax.set_title(f"Policy, {state_label(game, kind, urgency)}")
        figure.colorbar(image, ax=ax, label="probability")


def _finite_figure(equilibrium: FiniteEquilibrium, states: Sequence[Any]) -> Figure:
    has_choices_too = bool(states and equilibrium.game.options)
    count = 2 + len(states) + has_choices_too
    figure, axes = panels(count, 2 if count <= 8 else 3)
    plot_population(axes[:2], equilibrium)
    _plot_policies(figure, axes[2:], equilibrium, states)
    if has_choices_too:
        plot_choices(axes[-1], equilibrium)
    figure.suptitle(f"The equilibrium of {equilibrium.num_agents} agents")
    return figure


def equilibrium_figure(equilibrium: Nash) -> Figure:
    """The two distributions, the policy at each urgency, the value and the best response.

    With options it begins with their flows and delays and who takes which. With no auction, bids are left out.
    An equilibrium of n agents has the distributions, the policy and the choices alone. Where agents see others'
    balances, it is the Karma distribution and the bids against two balances.
    """
    game = equilibrium.game
    if isinstance(equilibrium, InformedEquilibrium):
        figure, axes = panels(1 + len(shown_states(game)), 3, (4.4, 3.5))
        plot_karma_distribution(axes[0], equilibrium)
        draw_bids(figure, axes[1:], equilibrium)
        return figure
    states = shown_states(game) if game.auctioned.any() else []
    if isinstance(equilibrium, FiniteEquilibrium):
        return _finite_figure(equilibrium, states)
    count = (3 if game.options else 0) + 2 + (len(states) + 2 if states else 0)
    figure, axes = panels(count, 2 if count <= 8 and not game.options else 3)
    if game.options:
        plot_options(axes[:3], equilibrium)
        axes = axes[3:]
    plot_population(axes[:2], equilibrium)
    _plot_policies(figure, axes[2:], equilibrium, states)
    if states:
        plot_value(axes[-2], equilibrium)
        figure.colorbar(plot_best_response(axes[-1], equilibrium), ax=axes[-1], label="probability")
    return figure


def _balances(equilibrium: AnyEquilibrium) -> int:
    return bulk(equilibrium.karma_distribution, 1e-2) + 1


def policies_figure(equilibrium: AnyEquilibrium, policies: Mapping[str, Policy]) -> Figure:
    """A heat map of bids for each bidder (across) and urgency (down)."""
    game, balances = equilibrium.game, _balances(equilibrium)
    states, bids = shown_states(game, 6), bulk(bid_shares(equilibrium), 1e-4) + 4
    figure, axes = panels(len(states) * len(policies), len(policies), (2.2, 1.9))
    for index, ax in enumerate(axes):
        row, column = divmod(index, len(policies))
        name, (kind, urgency) = list(policies)[column], states[row]
        image = plot_policy(ax, policies[name], kind=kind, urgency=urgency, balances=balances, bids=bids, game=game)
        ax.set(title="" if row else literal(name, 20), ylabel=f"{state_label(game, kind, urgency)}\nbid")
        ax.label_outer()
    figure.colorbar(image, ax=axes, label="probability", aspect=12 * len(states))
    return figure


def choices_figure(equilibrium: AnyEquilibrium, policies: Mapping[str, Policy]) -> Figure:
    """The options that each bidder takes, by urgency and balance."""
    game = equilibrium.game
    figure, axes = panels(len(policies), len(policies), (2.0 + 1.6 / len(policies), 3.0))
    for ax, (name, policy) in zip(axes, policies.items(), strict=True):
        image = draw_choices(ax, game, option_chances(game, policy, _balances(equilibrium)))
        ax.set_title(literal(name, 20))
        ax.label_outer()
    name_the_colours(image, game, axes)
    return figure
