"""Following a model's regret during a user's own `learn()`."""

import dataclasses
from typing import TYPE_CHECKING, Any

from karma_agents.bidders.agent import Agent
from karma_agents.bidders.doubts import warn_once
from karma_agents.bidders.reader import Reader
from karma_agents.sb3 import require_train_extra
from karma_agents.scoring.measure import measure
from karma_agents.scoring.measurement import Wanted
from karma_agents.scoring.results import Score, as_score
from karma_agents.scoring.setting import Setting
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.nash.equilibrium import Nash

if TYPE_CHECKING:
    from karma_agents.sb3.callback import MeasuringCallback


def _figures(found: Score) -> dict[str, float]:
    """Estimates go under names of their own, so that no curve passes for exact."""
    figures = {name: getattr(found, name) for name in ("regret", "relative_regret", "value")}
    if found.estimated or found.regret_margin:
        figures |= {"regret_margin": found.regret_margin, "relative_regret_margin": found.relative_regret_margin}
        figures = {f"estimated_{name}": value for name, value in figures.items()}
    if found.num_agents is not None:
        figures |= {"num_agents": found.num_agents, "stationary": float(found.stationary)}
    return figures | {name: float(getattr(found, name)) for name in ("settled", "certified", "verified")}


def regret_callback(
    game: GameLike | Nash,
    every: int = 10_000,
    *,
    num_agents: float | None = None,
    episodes: int | None = None,
    **how_to_read: Any,
) -> "MeasuringCallback":
    """A stable-baselines3 callback that logs `karma/regret`, `karma/relative_regret` and `karma/value`.

    They go to the model's logger, and so to TensorBoard, and to the callback's `history`. Training is the same,
    bit for bit, as without it. The flags `karma/settled`, `karma/certified` and `karma/verified` are logged too.

    Args:
        every: The steps between two scores, which are taken between rollouts.
        num_agents: As in `score`. Among n agents the regret is a lower bound, and `karma/num_agents` is logged too.
        episodes: For a model that is no table, as in `score`. Its figures are named `karma/estimated_regret` and so on.
        how_to_read: Arguments of `Agent`, such as `deterministic=True`.
    """
    require_train_extra()
    from karma_agents.sb3.callback import MeasuringCallback

    agent = Agent(None, **how_to_read)
    every = whole_number("every", every, 1)
    setting = Setting.of(game, num_agents, episodes=episodes)
    warned = set(setting.doubts_of_nash())
    warn_once(warned)

    def figures_of(model: Any, masked: bool) -> dict[str, float]:
        current = dataclasses.replace(agent, bidder=model, use_masks=agent.use_masks and masked)
        reader = Reader(current, setting.game, setting.num_agents)
        found = measure(reader, setting, Wanted.REGRET)
        # The log has the flags of the computation, which change from one score to the next.
        doubts = [*setting.doubts_of_size(reader.population_size), *found.common_doubts]
        warn_once(doubt for doubt in doubts if doubt not in warned)
        warned.update(doubts)
        return _figures(as_score(found, setting))

    return MeasuringCallback(figures_of, every)
