"""Bidders' policies side by side, on the balances where the population lives."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from karma_experiments.plots.equilibrium import bid_shares, plot_policy
from karma_experiments.plots.labels import literal
from karma_experiments.plots.options import draw_choices, name_the_colours, option_chances
from karma_experiments.plots.states import shown_states, state_label
from karma_experiments.plots.style import bulk, panels
from karma_gym import Equilibrium, FiniteEquilibrium
from karma_gym.game.policy import Policy


def _balances(equilibrium: Equilibrium | FiniteEquilibrium) -> int:
    return bulk(equilibrium.karma_distribution, 1e-2) + 1


def policies_figure(equilibrium: Equilibrium | FiniteEquilibrium, policies: Mapping[str, Policy]) -> Figure:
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


def choices_figure(equilibrium: Equilibrium | FiniteEquilibrium, policies: Mapping[str, Policy]) -> Figure:
    """The options that each bidder takes, by urgency and balance."""
    game = equilibrium.game
    figure, axes = panels(len(policies), len(policies), (2.0 + 1.6 / len(policies), 3.0))
    for ax, (name, policy) in zip(axes, policies.items(), strict=True):
        image = draw_choices(ax, game, option_chances(game, policy, _balances(equilibrium)))
        ax.set_title(literal(name, 20))
        ax.label_outer()
    name_the_colours(image, game, axes)
    return figure
