"""The HTML report of a comparison."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from karma_agents import Score
from karma_agents.scoring.measurement import FAIRNESS_AGENTS, FAIRNESS_EPOCHS
from karma_agents.scoring.setting import Setting
from karma_experiments.comparison.ranking import INFINITE_NASH, Bidder, ranking_table, tables_beside
from karma_experiments.measures.flags import flagged, has_population, is_approximate, population_is_approximate
from karma_experiments.measures.traffic import efficiency_notes
from karma_experiments.output.page import Page
from karma_experiments.output.scores import game_in_words, game_note
from karma_experiments.output.tables import Table, number
from karma_experiments.output.traffic import add_traffic
from karma_experiments.plots.equilibrium import choices_figure, equilibrium_figure, plot_population, policies_figure
from karma_experiments.plots.learning import MEASURES, Curve, plot_curves
from karma_experiments.plots.style import panels
from karma_gym import Equilibrium, FiniteEquilibrium, Game, Metrics
from karma_gym.nash.equilibrium import AnyEquilibrium
from karma_gym.nash.informed import InformedEquilibrium

_POLICIES_ACROSS = 4


def _curve(bidder: Bidder, measure: str) -> Curve:
    steps, values = np.array([(row["steps"], row[measure]) for row in bidder.curve], dtype=float).T
    approximate = np.array([is_approximate(row, measure) for row in bidder.curve])
    return Curve(steps, values, approximate=approximate)


def _curves_figure(learners: Sequence[Bidder], ranking: Sequence[Bidder]) -> Figure:
    measures = [name for name in MEASURES if all(name in bidder.curve[0] for bidder in learners)]
    # Curves are in the infinite game, so scores among n agents are no reference for them.
    ranked = {bidder.name: bidder for bidder in ranking if bidder.score.num_agents is None}
    panel_size = (7.5, 4.0) if len(measures) == 1 else (3.9, 3.6)
    figure, axes = panels(len(measures), 3, panel_size)
    for ax, measure in zip(axes, measures, strict=True):
        curves = {bidder.name: _curve(bidder, measure) for bidder in learners}
        references = ["tuned_rule"] if measure.startswith("relative") else ["tuned_rule", "nash"]
        levels = {ranked[name].label: getattr(ranked[name].score, measure) for name in references if name in ranked}
        plot_curves(ax, measure, curves, levels)
    axes[-1].legend(frameon=False)
    return figure


def _population_row(name: str, figures: Score | Metrics, approximate: bool) -> list[str]:
    values = (figures.mean_cost, figures.efficiency, figures.access_fairness, figures.cost_fairness)
    return [name, *(flagged(number(value, "z.4f"), approximate) for value in values)]


def _population_table(ranking: Sequence[Bidder], allocations: Mapping[str, Metrics]) -> Table:
    header = ["everyone plays", "cost per epoch", "efficiency", "fairness of access", "fairness of cost"]
    rows = [
        _population_row(bidder.label, bidder.score, population_is_approximate(bidder.score))
        for bidder in ranking
        if has_population(bidder.score)
    ]
    rows += [_population_row(f"{name} (no Karma)", metrics, approximate=False) for name, metrics in allocations.items()]
    any_flagged = any(population_is_approximate(bidder.score) for bidder in ranking)
    footnote = game_note(ranking[0].score.num_agents, ranking[0].score.start)
    if any_flagged:
        footnote += " ~ is approximate: see the notes of the ranking."
    return Table(header, rows, footnote=footnote)


def _add_ranking(page: Page, game: Game, ranking: Sequence[Bidder]) -> None:
    page.section(
        "Ranking",
        "Regret is what one agent loses against its best response while everyone else plays Nash. "
        "Exploitability is what one agent could gain if everyone played this way. Both are relative to the "
        "mean value, and exact unless a tilde, a margin or a bound marks them.",
    )
    page.table(ranking_table(ranking, game))


def _add_scores_beside(page: Page, given: Sequence[Bidder]) -> None:
    for table in tables_beside(given):
        is_ranked_in_infinite_game = given[0].score.num_agents is None
        heading = "In the economy of training" if is_ranked_in_infinite_game else "In the infinite game"
        page.section(heading, "The right answer depends on the number of agents, and so does the score.")
        page.table(table)


def _add_learning(page: Page, given: Sequence[Bidder], ranking: Sequence[Bidder]) -> None:
    learners = [bidder for bidder in given if bidder.curve]
    if not learners:
        return
    page.section(
        "Learning",
        f"Snapshots are scored after training, in {game_in_words()}. The ranking uses the last one. "
        "Hollow points are approximate.",
    )
    page.figure(_curves_figure(learners, ranking), "Scores over the steps of training")


def _add_policies(page: Page, nash: AnyEquilibrium, given: Sequence[Bidder], ranking: Sequence[Bidder]) -> None:
    page.section("Policies", "Near-equal actions can differ in the picture and cost almost nothing.")
    gap = [bidder for bidder in ranking if bidder.name == INFINITE_NASH and bidder not in given]
    tables = [(bidder.name, bidder.policy) for bidder in (*gap, *given) if bidder.policy is not None]
    for first in range(0, max(len(tables), 1), _POLICIES_ACROSS):
        shown = {"nash": nash.policy} | dict(tables[first : first + _POLICIES_ACROSS])
        if nash.game.options:
            page.figure(choices_figure(nash, shown), "The options taken, by urgency and balance")
        if nash.game.auctioned.any():
            page.figure(policies_figure(nash, shown), "Heat maps of bids by balance")


def _add_equilibrium(page: Page, nash: AnyEquilibrium) -> None:
    if isinstance(nash, FiniteEquilibrium):
        page.section("The equilibrium", f"It is {nash.message}.")
    else:
        page.section("The equilibrium", f"It is certified, with exploitability {nash.exploitability:.1e}.")
    figure, axes = panels(2, 2)
    plot_population(axes, nash)
    page.figure(figure, "The population at the equilibrium")


def _add_populations(page: Page, game: Game, ranking: Sequence[Bidder], allocations: Mapping[str, Metrics]) -> None:
    simulated = f"It is simulated, in economies of this size, for {FAIRNESS_EPOCHS} epochs."
    if allocations:
        simulated = (
            f"It and the rows with no Karma are simulated, with {FAIRNESS_AGENTS:,} agents "
            f"for {FAIRNESS_EPOCHS} epochs."
        )
    page.section(
        "Whole populations",
        "Efficiency is 0 for the coin toss and 1 for the ideal planner. Fairness is one minus a Gini coefficient "
        f"across agents. {simulated}",
    )
    if game.options and allocations:
        page.text(
            "With options, the coin toss has the flows of no pricing, and turn taking those of society's optimum. "
            "The planner picks the flows too, and gives the least delays to the most urgent."
        )
    for note in efficiency_notes([game]):
        page.text(note)
    page.table(_population_table(ranking, allocations))


def report(
    setting: Setting, given: Sequence[Bidder], ranking: Sequence[Bidder], allocations: Mapping[str, Metrics]
) -> Page:
    game = setting.game
    nash = setting.nash
    among = f", {setting.num_agents} agents" if setting.num_agents else ""
    page = Page(f"Bidders against Nash: {game.name or 'your game'}{among}")
    page.text(game.description or "")
    _add_ranking(page, game, ranking)
    _add_scores_beside(page, given)
    _add_learning(page, given, ranking)
    if isinstance(nash, InformedEquilibrium):
        page.section("The equilibrium", f"That of {game_in_words(nash.num_agents)}, is {nash.message}.")
        page.figure(equilibrium_figure(nash), "The Karma distribution, and the bids against two balances")
    elif setting.has_own_nash:
        _add_policies(page, nash, given, ranking)
        _add_equilibrium(page, nash)
    if isinstance(nash, Equilibrium):
        add_traffic(page, nash)
    _add_populations(page, game, ranking, allocations)
    return page
