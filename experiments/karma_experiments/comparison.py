"""Bidders scored side by side with Nash, the heuristics and the allocations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from karma_agents.allocations import ALLOCATIONS, simulate_allocation
from karma_agents.heuristics import heuristics
from karma_agents.scores import FAIRNESS_AGENTS, FAIRNESS_EPOCHS, Score, score
from karma_agents.tables import policy_table
from karma_experiments.curves import Scores
from karma_experiments.output.folders import file_name, run_folder
from karma_experiments.output.records import write_rows
from karma_experiments.output.tables import Table, number, percent
from karma_gym.economy.results import Metrics
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy, save_policy
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.solver import solve

FILES = ("report.html", "results.csv", "curves.csv", "equilibrium.npz", "policies")
BASELINES = ("nash", "random", "all_in", "halving")


@dataclass(frozen=True, eq=False)
class Bidder:
    name: str
    policy: Policy
    score: Score
    curve: list[Scores] = field(default_factory=list)


def certified_nash(game: GameLike) -> Equilibrium:
    """The equilibrium to score against. Scores against an uncertified one would mislead."""
    nash = solve(game)
    if not nash.converged:
        raise ValueError(f"bidders cannot be scored in this game, since its equilibrium is {nash.message}")
    return nash


def require_distinct(names: Iterable[str]) -> None:
    """Each bidder gets a file, so names must differ even where letter case is ignored."""
    seen = {name: name for name in BASELINES}
    for name in names:
        if (key := file_name(name).lower()) in seen:
            raise ValueError(f"the bidder's name {name!r} is too like {seen[key]!r}; choose another")
        seen[key] = name


class Comparison:
    """The given bidders and the baselines, ranked by regret."""

    def __init__(self, nash: Equilibrium, bidders: Sequence[Bidder]) -> None:
        self.nash, self.given = nash, bidders
        tables = {"nash": nash.policy} | heuristics(nash.game)
        baselines = [Bidder(name, table, score(table, nash)) for name, table in tables.items()]
        self.ranking = sorted([*baselines, *bidders], key=lambda bidder: bidder.score.regret)
        self.allocations: dict[str, Metrics] = {
            name: simulate_allocation(nash.game, name, FAIRNESS_AGENTS, FAIRNESS_EPOCHS, seed=0).metrics
            for name in ALLOCATIONS
        }

    def rows(self) -> list[dict[str, Any]]:
        return [{"bidder": bidder.name, **bidder.score.to_dict()} for bidder in self.ranking]

    def to_dict(self) -> dict[str, Any]:
        allocations = {name: metrics.to_dict() for name, metrics in self.allocations.items()}
        return {"game": self.nash.game.to_dict(), "ranking": self.rows(), "allocations": allocations}

    def table(self) -> Table:
        rows = [
            [
                bidder.name,
                percent(bidder.score.relative_regret),
                number(bidder.score.value, "z#.5g"),
                ("" if bidder.score.stationary else "~") + percent(bidder.score.relative_exploitability),
                number(bidder.score.efficiency, "z.3f"),
            ]
            for bidder in self.ranking
        ]
        return Table(["bidder", "regret", "value", "exploitability", "efficiency"], rows)

    def write(self, folder: Path) -> None:
        from karma_experiments.comparison_report import report  # matplotlib is slow to import.

        self.nash.save(folder / "equilibrium.npz")
        for bidder in self.ranking:
            save_policy(folder / "policies" / f"{file_name(bidder.name)}.npz", bidder.policy, self.nash.game)
        write_rows(folder / "results.csv", self.rows())
        if curves := [{"bidder": bidder.name, **row} for bidder in self.given for row in bidder.curve]:
            write_rows(folder / "curves.csv", curves)
        report(self).write(folder / "report.html")


def compared(agents: Mapping[str, Any], game: GameLike) -> Comparison:
    if not isinstance(agents, Mapping) or not all(isinstance(name, str) for name in agents):
        raise ValueError('agents must be a dict from names to bidders, such as {"mine": my_agent}')
    require_distinct(agents)
    tables = {name: policy_table(agent, game) for name, agent in agents.items()}
    nash = certified_nash(game)
    return Comparison(nash, [Bidder(name, table, score(table, nash)) for name, table in tables.items()])


def compare(agents: Mapping[str, Any], game: GameLike = "paper", out: PathLike | None = None) -> dict[str, Score]:
    """Score your bidders beside Nash and the heuristics. Returns the scores by name, least regret first.

    Args:
        agents: By name, anything that `karma_agents.policy_table` takes: functions, SB3 models, tables or files.
        out: A folder for the benchmark's report and files. Without it, nothing is written.
    """
    game = load_game(game)
    if out is None:
        comparison = compared(agents, game)
    else:
        with run_folder(out, "compare", FILES) as folder:
            comparison = compared(agents, game)
            comparison.write(folder.draft)
            folder.record("evaluate", comparison.to_dict())
    return {bidder.name: bidder.score for bidder in comparison.ranking}
