"""The benchmark's scores for one bidder, on both tracks."""

from typing import Any

from karma_agents.bidders.doubts import warn_once
from karma_agents.scoring.measure import measure
from karma_agents.scoring.reference import Reference, Setting
from karma_agents.scoring.results import Score, as_score
from karma_agents.scoring.strategies import read
from karma_gym.finite.profile import Start
from karma_gym.game.loading import GameLike


def score(
    agent: Any,
    game: GameLike | Reference = "paper",
    *,
    num_agents: float | None = None,
    start: Start = "steady_state",
    episodes: int | None = None,
    seed: int = 0,
) -> Score:
    """Score any bidder, in a game or against a given equilibrium of it. The bidder is left as it is.

    Args:
        agent: Anything that `policy_table` takes. The score of one that is no table is `estimated`. The `Policies`
            of independent learners are scored as a population, and have NaN for their value and their regret.
        num_agents: Score it in an economy of this many agents. By default the game is infinite, and a bidder that
            comes from a small economy gets a warning, which `math.inf` turns off.
        start: "steady_state" for the long run, or "endowment" for the state in which an episode of the PettingZoo
            environment begins.
        episodes: The least number of episodes for an estimate. By default they take about 100,000 steps.
        seed: Of those episodes, and of the sampling among n agents.
    """
    setting = Setting.of(game, num_agents, start, episodes, seed)
    strategies = read(agent, setting)
    found = measure(strategies, setting)
    warn_once(setting.doubts_of_size(strategies.population_size) + found.doubts)
    return as_score(found, setting)
