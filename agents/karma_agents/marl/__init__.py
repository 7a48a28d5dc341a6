"""TorchRL and BenchMARL, on `karma_gym.batched_env`. This module loads neither until a function is called."""

import importlib.util
from typing import TYPE_CHECKING, Any

from karma_agents.bidders.agent import Agent
from karma_agents.sb3 import MissingExtraError
from karma_agents.scoring.results import PopulationScore
from karma_agents.scoring.score import score_population
from karma_gym.economy.endowment import Start
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike

if TYPE_CHECKING:
    from karma_agents.marl.env import KarmaTorchRLEnv
    from karma_agents.marl.task import KarmaTask

__all__ = ["benchmarl_bidders", "benchmarl_task", "score_benchmarl", "torchrl_env"]


def _require(library: str) -> None:
    if importlib.util.find_spec(library) is None:
        raise MissingExtraError(library, "benchmarl")


def torchrl_env(
    game: GameLike = "paper",
    num_agents: int = 4,
    num_envs: int = 1,
    *,
    max_steps: int | None = 100,
    features: bool = False,
    seed: int | None = None,
    device: Any = None,
    log: PathLike | None = None,
) -> "KarmaTorchRLEnv":
    """A vectorised TorchRL environment of `num_envs` independent economies, whose batch size is `[num_envs]`.

    The group "agents" holds "observation", "action_mask", "action" and "reward". The global state is "state".

    Args:
        max_steps: When episodes are truncated; None for never.
        features: Show each agent its `BalanceFeatures`, in place of its raw observation. The state stays raw.
        device: Where the tensors go. The economies always run on the CPU.
        log: A folder to record the play in, for `karma_gym.load_log`.
    """
    _require("torchrl")
    from karma_agents.marl.env import KarmaTorchRLEnv

    return KarmaTorchRLEnv(game, num_agents, num_envs, max_steps, features, seed, device, log)


def benchmarl_task(
    game: GameLike = "paper", num_agents: int = 4, *, max_steps: int = 100, features: bool = False
) -> "KarmaTask":
    """The `task` of a BenchMARL `Experiment`, which runs `torchrl_env` with these arguments.

    Set the experiment's `gamma` to the game's discount, since BenchMARL's own default is 0.99.
    """
    _require("benchmarl")
    from karma_agents.marl.task import KarmaTask

    return KarmaTask.of(game, num_agents, max_steps, features)


def benchmarl_bidders(experiment: Any, *, deterministic: bool = False) -> dict[str, Agent]:
    """The policies of a BenchMARL experiment on `benchmarl_task`, by agent's name, as bidders that `score` takes.

    Args:
        deterministic: Make the likeliest bid, in place of drawing one. Q-learners never explore here.
    """
    _require("benchmarl")
    from karma_agents.marl.bidders import bidders_of

    return bidders_of(experiment, deterministic)


def score_benchmarl(
    experiment: Any, *, deterministic: bool = False, start: Start = "steady_state", seed: int = 0
) -> PopulationScore:
    """Score the agents of a BenchMARL experiment on `benchmarl_task`, in the economy that they trained in.

    This is `score_population(benchmarl_bidders(experiment), game, finite=True)`, and takes their arguments.
    """
    bidders = benchmarl_bidders(experiment, deterministic=deterministic)
    return score_population(bidders, experiment.task.game, finite=True, start=start, seed=seed)
