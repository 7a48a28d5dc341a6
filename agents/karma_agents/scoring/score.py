"""`score` and `score_population`, the public faces of `measure`."""

import math
from collections.abc import Mapping
from typing import Any

from karma_agents.bidders.doubts import warn_once
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import Wanted
from karma_agents.scoring.results import PopulationScore, Score, as_population_score, as_score
from karma_agents.scoring.setting import Setting, size_of
from karma_agents.scoring.strategies import DEFAULT_GAME, Members, agent_names, read, with_logs_opened
from karma_gym import Game, load_game
from karma_gym.economy.endowment import Start
from karma_gym.game.loading import GameLike
from karma_gym.logs.log import Log
from karma_gym.nash.equilibrium import Nash

_HOW_TO_CHOOSE = "Pass finite=True to score exactly these agents, or finite=False for the infinite game."


def score(
    agent: Any,
    game: GameLike | Nash = DEFAULT_GAME,
    *,
    num_agents: float | None = None,
    start: Start = "steady_state",
    episodes: int | None = None,
    seed: int = 0,
) -> Score:
    """Score any bidder, in a game or against a given equilibrium of it. The bidder is left as it is.

    Args:
        agent: Anything that `policy_table` takes. It may also use the others' balances, if the game `observes` them.
            The score of one that has memory is `estimated`. The `Policies` of independent learners are scored as a
            population, and have NaN for their value and their regret. A `Log`, or its path, is scored in its own
            game and size unless you give others.
        num_agents: Score it in an economy of this many agents. By default the game is infinite, and a bidder that
            comes from a small economy gets a warning, which `math.inf` turns off.
        start: "steady_state" for the long run, or "endowment" for the state in which an episode of the PettingZoo
            environment begins.
        episodes: The least number of episodes for an estimate. By default they take about 100,000 steps.
        seed: Of those episodes, and of the sampling among n agents.
    """
    opened, game, num_agents = with_logs_opened({"agent": agent}, game, num_agents)
    setting = Setting.of(game, num_agents, start, episodes, seed)
    strategies = read(opened["agent"], setting)
    found = measure(strategies, setting)
    warn_once(setting.doubts_of_size(strategies.population_size) + found.doubts)
    return as_score(found, setting)


def score_population(
    agents: Mapping[str, Any] | Log,
    game: GameLike | Nash = DEFAULT_GAME,
    *,
    finite: bool | None = None,
    start: Start = "steady_state",
    seed: int = 0,
) -> PopulationScore:
    """Score a mapping from the PettingZoo environment's agent names to bidders, or the agents of a log of self-play.

    Each agent has the type that its name has in an environment of that many agents.

    Args:
        finite: True scores exactly these agents, who may have memory. With False each agent must be a table, and
            stands for an equal, infinite group that plays it. That is also the default, but then fewer than 100
            agents get a warning. In a game that observes others' balances, it is always True.
        start: As in `score`.
        seed: Of the sampling, in a finite economy that is too large to compute exactly.
    """
    if finite not in (None, True, False):
        raise ValueError(f"finite = {finite!r}: must be True or False")
    if isinstance(agents, Log):
        if not agents.self_play or agents.num_agents is None:
            raise ValueError("this log is not of one economy's agents in self-play, so pass it to score")
        opened, game, _ = with_logs_opened({"log": agents}, game, None)
        setting = Setting.of(game, math.inf if finite is False else agents.num_agents, start, seed=seed)
        found = measure(read(opened["log"], setting), setting, Wanted.POPULATION | Wanted.SPREAD)
        warn_once(found.doubts)
        return as_population_score(found, setting, [f"agent_{number}" for number in range(agents.num_agents)])
    count = len(agent_names(agents))
    size = None
    given = game if isinstance(game, Nash) else load_game(game)
    is_informed = (given if isinstance(given, Game) else given.game).is_informed
    if is_informed and finite is False:
        raise ValueError(
            "finite = False: where agents observe others' balances, a population is scored only as it is. Leave it out"
        )
    if finite is not None or is_informed or size_of(given, None) is not None:
        size = math.inf if finite is False else count
    setting = Setting.of(given, size, start, seed=seed)
    members = Members(agents, setting.game)
    found = measure(members, setting)
    doubts = setting.doubts_of_size(count, remedy=_HOW_TO_CHOOSE) + found.doubts
    # Among n agents only `karma_distance` rests on the equilibrium, so its flag is enough.
    warn_once(doubt for doubt in doubts if doubt.flag != "certified" or setting.num_agents is None)
    return as_population_score(found, setting, members.names)
