"""Scoring a finished training run's snapshots. Nothing here can reach the learner."""

from collections.abc import Sequence

from karma_agents.observer import Snapshot
from karma_agents.reading import Reader
from karma_agents.scores import assess, score
from karma_gym.game.policy import Policy
from karma_gym.nash.equilibrium import Equilibrium

Scores = dict[str, float]


def main_measure(mode: str) -> str:
    """The score that a mode's track is ranked by."""
    return "relative_regret" if mode == "join" else "relative_exploitability"


def _regret(policy: Policy, nash: Equilibrium) -> Scores:
    found = assess(Reader(policy, nash.game), nash, together=False).score
    return {"relative_regret": found.relative_regret, "settled": found.settled}


def learning_curve(snapshots: Sequence[Snapshot], mode: str, nash: Equilibrium) -> list[Scores]:
    """A row for each snapshot: its regret for a learner who joins Nash, and otherwise all its scores."""
    if mode == "join":
        return [{"steps": steps, **_regret(policy, nash)} for steps, policy in snapshots]
    return [{"steps": steps, **score(policy, nash).to_dict()} for steps, policy in snapshots]
