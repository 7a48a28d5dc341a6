"""A score's flags, which say that a figure is not exact, in the words that reports use for them."""

import math
from collections.abc import Mapping
from typing import Any

from karma_agents import Score

MEANINGS = {
    "estimated": "it is no table, so its figures come from playing it, and ± gives their 95 % intervals.",
    "not settled": "it reaches balances past those that were computed or logged, so its figures may be off.",
    "not stationary": "its population never comes to rest, or its log drifts, so figures with ~ are approximate.",
    "uncertified": "the equilibrium that it was scored against is not certified or, among n agents, has not converged.",
    "game unknown": "the model does not show that it was trained in this game.",
    "unverified": "its own environment was not at hand to check the score in, so unseen wrappers would make it wrong.",
}


def raised_flags(score: Score) -> list[str]:
    """The keys of `MEANINGS` that apply to a score."""
    flags = {
        "estimated": score.estimated,
        "not settled": not score.settled,
        "not stationary": not score.stationary,
        "uncertified": not score.certified,
        "game unknown": not score.known_game,
        "unverified": not score.verified,
    }
    return [flag for flag, raised in flags.items() if raised]


def why_approximate(scores: Mapping[str, Any], measure: str) -> str:
    """Why the figure `measure` among `scores` is not exact, or nothing if it is."""
    reasons = []
    # In the infinite game, regret is that of one agent among Nash bidders, whatever a population of them would do.
    rests_on_population = measure != "relative_regret" or scores.get("num_agents") is not None
    if rests_on_population and not scores.get("stationary", True):
        reasons.append("its population has no stationary distribution")
    if not scores.get("settled", True):
        reasons.append("its score has not settled")
    if scores.get("estimated", False):
        reasons.append("its score is estimated")
    if measure == "relative_regret" and not scores.get("certified", True):
        reasons.append("the equilibrium that it was scored against has not converged")
    if not scores.get("verified", True):
        reasons.append("its score is not verified in its own environment")
    return ", and ".join(reasons)


def is_approximate(scores: Mapping[str, Any], measure: str) -> bool:
    return bool(why_approximate(scores, measure))


def has_population(score: Score) -> bool:
    """A learner's log has no figures of the population, and nor has an agent whose wrappers skip steps."""
    return not math.isnan(score.mean_cost)


def population_is_approximate(score: Score) -> bool:
    is_exact = score.stationary and score.settled and score.verified and not score.estimated
    return has_population(score) and not is_exact


def flagged(text: str, approximate: bool) -> str:
    """A figure as tables show it, with a tilde in front if it is approximate. A missing one stays a dash."""
    return f"~{text}" if approximate and text != "-" else text
