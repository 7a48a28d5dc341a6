"""Scored bidders, and the table that ranks them with each score's flags."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from karma_agents import Score
from karma_agents.baselines.registry import TUNED_RULE_NOTE, baseline_label
from karma_agents.training.algorithms import ALGORITHMS
from karma_experiments.measures.curves import Scores
from karma_experiments.measures.flags import MEANINGS, flagged, is_approximate, population_is_approximate, raised_flags
from karma_experiments.measures.traffic import efficiency_notes
from karma_experiments.output.scores import (
    BOUNDS_NOTE,
    UPPER_BOUND_NOTE,
    game_in_words,
    game_note,
    percent_with_error,
    upper_bound_cell,
)
from karma_experiments.output.tables import Table, number
from karma_gym import Game
from karma_gym.game.policy import Policy

INFINITE_NASH = "infinite_nash"
"""The name of the infinite game's Nash policy, as a baseline among n agents."""
BLIND_NASH = "blind_nash"
"""That of the equilibrium of agents who see only their own state, in a game that shows them more."""
_LEARNERS_NOTE = (
    "Steps are the agent-steps of training, which differ between learners. SB3 is stable-baselines3. Our linear "
    "learners use its training loop, with features and a critic of our own."
)


@dataclass(frozen=True, eq=False)
class Bidder:
    name: str
    policy: Policy | None
    """None for a bidder that is no table."""
    score: Score
    curve: list[Scores] = field(default_factory=list)
    """Always in the infinite game."""
    beside: Score | None = None
    """For a learner from a finite economy, its score there if `score` is in the infinite game, and the reverse."""
    steps: int = 0
    """The agent-steps that it was trained for, if it is one of the built-in learners."""

    @property
    def label(self) -> str:
        """Its name in tables and charts. A comparison's baselines are tuned for regret."""
        return baseline_label(self.name)

    def swapped(self) -> "Bidder":
        """With its score in the other game in front."""
        assert self.beside is not None
        return replace(self, score=self.beside, beside=self.score)

    @property
    def training(self) -> dict[str, Any]:
        """Whose learner it is, and how long it was trained. Neither shows in a name such as "ppo"."""
        return {"learner": ALGORITHMS[self.name].description, "steps": self.steps} if self.steps else {}


def _cells(bidder: Bidder) -> dict[str, str]:
    score = bidder.score
    alone = is_approximate(score.to_dict(), "relative_regret")
    together = population_is_approximate(score)
    regret = percent_with_error(score.relative_regret, score.relative_regret_margin, score.lower_bound)
    exploitability = percent_with_error(
        score.relative_exploitability, score.relative_exploitability_margin, score.lower_bound
    )
    return {
        "bidder": bidder.label,
        "what it is": bidder.training.get("learner", "-"),
        "steps": f"{bidder.steps:,}" if bidder.steps else "-",
        "regret": flagged(regret, alone),
        "value": flagged(number(score.value, "z#.5g"), alone),
        "exploitability": flagged(exploitability, together),
        "upper bound": flagged(upper_bound_cell(score.to_dict()), together),
        "efficiency": flagged(number(score.efficiency, "z.3f"), together),
        "notes": ", ".join(raised_flags(score)),
    }


def _scores_table(bidders: Sequence[Bidder], more_notes: Sequence[str] = ()) -> Table:
    """Of scores in one game. If any has a flag, a last column names each one's, and the footnote explains them."""
    scores = [bidder.score for bidder in bidders]
    header = ["bidder", "regret", "value", "exploitability", "efficiency"]
    notes = [game_note(scores[0].num_agents, scores[0].start)]
    if any(bidder.steps for bidder in bidders):
        header[1:1] = ["what it is", "steps"]
        notes.append(_LEARNERS_NOTE)
    if any(score.lower_bound for score in scores):
        notes.append(BOUNDS_NOTE)
    # In the infinite game the exploitability is its own upper bound.
    if any(score.lower_bound and not math.isnan(score.exploitability_upper_bound) for score in scores):
        header.insert(-1, "upper bound")
        notes.append(UPPER_BOUND_NOTE)
    notes += [
        f"{bidder.name} is scored with a settled memory: alone after {bidder.score.burn_in:,} epochs among Nash "
        "bidders, and as a population in its own steady state."
        for bidder in bidders
        if bidder.score.burn_in
    ]
    raised = {flag for score in scores for flag in raised_flags(score)}
    if raised:
        header.append("notes")
    notes += [f"{flag.capitalize()}: {meaning}" for flag, meaning in MEANINGS.items() if flag in raised]
    rows = [_cells(bidder) for bidder in bidders]
    cells = [[row[column] for column in header] for row in rows]
    return Table(header, cells, labels=2 if "steps" in header else 1, footnote=" ".join([*notes, *more_notes]))


def ranking_table(ranking: Sequence[Bidder], game: Game) -> Table:
    names = {bidder.name for bidder in ranking}
    size = ranking[0].score.num_agents
    notes = []
    if BLIND_NASH in names:
        notes.append(f"{BLIND_NASH} is the equilibrium of agents who see only their own state.")
    if INFINITE_NASH in names and "nash" not in names:
        notes.append(f"{INFINITE_NASH} is the equilibrium of the infinite game.")
    elif size is not None and INFINITE_NASH in names:
        notes.append(f"nash is the equilibrium of {size} agents, and {INFINITE_NASH} is that of the infinite game.")
    if "tuned_rule" in names:
        is_tuned_here = size is None and ranking[0].score.start == "steady_state"
        notes.append(TUNED_RULE_NOTE.format("regret" if is_tuned_here else f"regret in {game_in_words()}"))
    return _scores_table(ranking, notes + efficiency_notes([game]))


def tables_beside(bidders: Sequence[Bidder]) -> list[Table]:
    """The learners' scores in the other game; no table if they have none."""
    beside = [bidder.swapped() for bidder in bidders if bidder.beside is not None]
    return [_scores_table(beside)] if beside else []
