"""Bidders scored side by side with Nash, the heuristics and the allocations."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from karma_agents import Score, heuristics, simulate_allocation
from karma_agents.baselines.allocations import ALLOCATIONS
from karma_agents.baselines.registry import TABLES, baseline
from karma_agents.bidders.doubts import warn_once
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import FAIRNESS_AGENTS, FAIRNESS_EPOCHS
from karma_agents.scoring.results import as_score
from karma_agents.scoring.setting import Setting
from karma_agents.scoring.strategies import DEFAULT_GAME, Strategies, read, with_logs_opened
from karma_experiments.comparison.ranking import BLIND_NASH, INFINITE_NASH, Bidder, ranking_table, tables_beside
from karma_experiments.measures.traffic import traffic_record
from karma_experiments.output.folders import run_folder
from karma_experiments.output.names import file_names
from karma_experiments.output.records import write_rows
from karma_experiments.output.scores import columns_beside, game_columns, kind_of
from karma_experiments.output.tables import Table
from karma_gym import Equilibrium, Game, Metrics, UnsolvableError, save_policy
from karma_gym.economy.endowment import Start
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy
from karma_gym.nash.equilibrium import Nash
from karma_gym.nash.references import reference_equilibrium_quietly

FILES = ("report.html", "results.csv", "curves.csv", "equilibrium.npz", "policies")


def certified_nash(game: GameLike | Equilibrium) -> Equilibrium:
    """The blind game's equilibrium to score against."""
    nash = game if isinstance(game, Equilibrium) else reference_equilibrium_quietly(game)
    _require_converged(nash)
    return nash


def _require_converged(nash: Nash) -> None:
    """Scores against an uncertified equilibrium would mislead."""
    if not nash.converged:
        raise ValueError(f"bidders cannot be scored in this game, since its equilibrium is {nash.message}")


def require_reference(setting: Setting) -> None:
    """Find the equilibrium to rank against. That of n agents is approximate at best, so it is never refused."""
    if setting.num_agents is None:
        _require_converged(setting.infinite_nash)
    elif setting.nash is not setting.given:
        warn_once(setting.doubts_of_nash())


def scored(name: str, strategies: Strategies, setting: Setting) -> Bidder:
    """It warns of doubts about reading the bidder. For the others a ranking has its flags."""
    found = measure(strategies, setting)
    warn_once(doubt for doubt in found.doubts if not doubt.is_numerical)
    return Bidder(name, found.table, as_score(found, setting))


def baseline_names(setting: Setting) -> list[str]:
    return [*TABLES, *[INFINITE_NASH] * (setting.num_agents is not None), *[BLIND_NASH] * setting.game.is_informed]


def _infinite_game_baselines(game: Game) -> dict[str, Policy]:
    """Its Nash policy under another name, and the rest. A game with no certified equilibrium has the heuristics."""
    try:
        nash = reference_equilibrium_quietly(game)
    except UnsolvableError:
        return heuristics(game)
    if not nash.converged:
        return heuristics(game)
    return {INFINITE_NASH if name == "nash" else name: baseline(name, nash) for name in TABLES}


def _informed_baselines(setting: Setting) -> dict[str, Any]:
    """The equilibria of agents who use the others' balances and of those who ignore them, as far as they are known."""
    found: dict[str, Any] = {}
    if setting.nash.game.is_informed:
        found["nash" if setting.has_own_nash else INFINITE_NASH] = setting.nash
    with suppress(UnsolvableError):
        found[BLIND_NASH] = Setting.of(setting.game.blind, setting.num_agents).nash.policy
    return found | heuristics(setting.game)


def _baselines(setting: Setting) -> dict[str, Any]:
    if setting.game.is_informed:
        return _informed_baselines(setting)
    if setting.num_agents is not None:
        return {"nash": setting.nash.policy} | _infinite_game_baselines(setting.game)
    return {name: baseline(name, cast("Equilibrium", setting.nash)) for name in TABLES}


def _regret_or_infinity(bidder: Bidder) -> float:
    """Independent learners have no regret, and are ranked last."""
    return np.nan_to_num(bidder.score.regret, nan=np.inf)


class Comparison:
    """The given bidders and the baselines, ranked by regret in a setting."""

    def __init__(self, setting: Setting, bidders: Sequence[Bidder]) -> None:
        self.nash = nash = setting.nash
        self.given = bidders
        self._setting = setting
        self._game_columns = game_columns(setting.num_agents, setting.start)
        usual_effort = replace(setting, episodes=None, given=nash)
        baselines = [scored(name, read(each, setting), usual_effort) for name, each in _baselines(setting).items()]
        self.ranking = sorted([*baselines, *bidders], key=_regret_or_infinity)
        self.allocations: dict[str, Metrics] = {}
        if isinstance(nash, Equilibrium):
            for name in ALLOCATIONS:
                run = simulate_allocation(nash.game, name, FAIRNESS_AGENTS, FAIRNESS_EPOCHS, seed=0)
                self.allocations[name] = run.metrics

    def rows(self) -> list[dict[str, Any]]:
        return [{"bidder": bidder.name, **bidder.score.to_dict()} for bidder in self.ranking]

    def to_dict(self) -> dict[str, Any]:
        document = {
            "game": self._setting.game.to_dict(),
            **self._game_columns,
            "ranking": self.rows(),
            "allocations": {name: metrics.to_dict() for name, metrics in self.allocations.items()},
        }
        for bidder in self.given:
            if bidder.beside is not None:
                scores = bidder.beside.to_dict()
                document.setdefault(f"{kind_of(scores)}_scores", []).append({"bidder": bidder.name, **scores})
        return document | (traffic_record(self.nash) if isinstance(self.nash, Equilibrium) else {})

    def tables(self) -> list[Table]:
        """All that the terminal shows."""
        from karma_experiments.output.traffic import traffic_tables  # matplotlib is slow to import.

        traffic = traffic_tables(self.nash) if isinstance(self.nash, Equilibrium) else []
        return [ranking_table(self.ranking, self._setting.game), *tables_beside(self.given), *traffic]

    def write(self, folder: Path) -> None:
        from karma_experiments.comparison.report import report

        self.nash.save(folder / "equilibrium.npz")
        stems = file_names([*baseline_names(self._setting), *(bidder.name for bidder in self.given)])
        results = []
        for bidder, row in zip(self.ranking, self.rows(), strict=True):
            beside = bidder.beside.to_dict() if bidder.beside else None
            results.append(
                row | self._game_columns | columns_beside(beside) | {"label": bidder.label} | bidder.training
            )
            if bidder.policy is not None:
                save_policy(folder / "policies" / f"{stems[bidder.name]}.npz", bidder.policy, self._setting.game)
        write_rows(folder / "results.csv", results)
        curves = [{"bidder": bidder.name, **row, **game_columns()} for bidder in self.given for row in bidder.curve]
        if curves:
            write_rows(folder / "curves.csv", curves)
        report(self._setting, self.given, self.ranking, self.allocations).write(folder / "report.html")


def compare(
    agents: Mapping[str, Any],
    game: GameLike | Nash = DEFAULT_GAME,
    out: PathLike | None = None,
    *,
    num_agents: float | None = None,
    start: Start = "steady_state",
    episodes: int | None = None,
    seed: int = 0,
) -> dict[str, Score]:
    """Score your bidders beside Nash and the heuristics. Returns the scores by name, least regret first.

    Args:
        agents: By name, anything that `karma_agents.score` takes: functions, SB3 models, tables, files, logs or
            `Agent`s.
        game: A game, or an equilibrium of it to score against.
        out: A folder for the benchmark's report and files. Without it, nothing is written.
        num_agents: Rank them in an economy of this many agents. "nash" is then that economy's equilibrium, and
            "infinite_nash" is the infinite game's. By default the game is infinite, and a bidder that comes from
            a small economy gets a warning, which `math.inf` turns off.
        start: As in `score`; and so are `episodes` and `seed`.
    """
    if not isinstance(agents, Mapping) or not all(isinstance(name, str) for name in agents):
        raise ValueError('agents must be a dict from names to bidders, such as {"mine": my_agent}')
    agents, game, num_agents = with_logs_opened(agents, game, num_agents)
    setting = Setting.of(game, num_agents, start, episodes, seed)
    for name in agents:
        if name in baseline_names(setting):
            raise ValueError(f"the name {name!r} is that of a baseline; choose another")
    with nullcontext() if out is None else run_folder(out, "compare", FILES) as folder:
        entrants = {name: read(agent, setting) for name, agent in agents.items()}
        for name, entrant in entrants.items():
            warn_once(setting.doubts_of_size(entrant.population_size, f"The score of {name}"))
        require_reference(setting)
        comparison = Comparison(setting, [scored(name, entrant, setting) for name, entrant in entrants.items()])
        if folder is not None:
            comparison.write(folder.draft)
            folder.record("evaluate", comparison.to_dict())
    return {bidder.name: bidder.score for bidder in comparison.ranking}
