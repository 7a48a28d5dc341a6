"""`train`: one learner, from its settings to its policy table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from karma_agents.heuristics import heuristics
from karma_agents.observer import Observer, Snapshot
from karma_agents.sb3 import require_train_extra
from karma_agents.settings import Algorithm, Mode, resolved_settings
from karma_agents.tabular import learn_table
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.files.atomic import PathLike, replacing
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy, save_policy


@dataclass(frozen=True, eq=False, repr=False)
class Training:
    """A finished run. Its `policy` is the last snapshot: no score has a say in choosing it."""

    game: Game
    algorithm: str
    mode: str
    seed: int
    settings: dict[str, Any]
    snapshots: list[Snapshot]
    model: Any
    """The stable-baselines3 model, or None for "tabular_q"."""

    def __repr__(self) -> str:
        return f"Training({self.algorithm}, {self.mode}, seed={self.seed}, steps={self.snapshots[-1].steps})"

    @property
    def policy(self) -> Policy:
        return self.snapshots[-1].policy

    def save_policy(self, path: PathLike) -> None:
        """Write the table as an `.npz` file, which `karma_gym.load_policy` reads."""
        save_policy(path, self.policy, self.game)

    def save_model(self, path: PathLike) -> None:
        """Write the model as SB3's `.zip` file, which `load_model` reads."""
        if self.model is None:
            raise ValueError(f"{self.algorithm} has no model; its policy table is the whole result")
        with replacing(path) as file:
            self.model.save(file)


def learning_env(game: Game, mode: Mode, settings: Mapping[str, Any]) -> BidderVectorEnv:
    """The environment of a mode. A population that learns is never reset, so that its Karma can settle."""
    if mode != "join" and game.currency.endowment == "equilibrium":
        # Starting at the equilibrium would hand the learners part of the answer.
        game = game.replace(currency={"endowment": "equal"})
    return BidderVectorEnv(
        settings["num_envs"],
        game,
        population=heuristics(game)["random"] if mode == "fictitious_play" else None,
        num_agents=settings.get("num_agents"),
        learners=settings.get("learners", 1),
        max_episode_steps=1000 if mode == "join" else None,
        autoreset_mode="same_step",
    )


def train(
    game: GameLike = "paper",
    algorithm: Algorithm = "maskable_ppo",
    *,
    mode: Mode = "join",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    tensorboard: PathLike | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Training:
    """Train a bidder from observations, masks and rewards alone.

    Args:
        algorithm: "maskable_ppo", "ppo", "dqn", "a2c" or "tabular_q".
        mode: "join" places the learner in a Nash population. In "self_play" every agent of a finite economy
            shares the learner's policy. In "fictitious_play" the others play the average of its past policies.
        steps: The number of agent-steps to learn from; by default the tuned number.
        settings: Changes to the tuned settings.
        tensorboard: A folder for SB3's TensorBoard logs.
        progress: Called with the steps taken and the steps planned.
    """
    game, seed = load_game(game), whole_number("seed", seed, 0, 2**32 - 1)
    chosen = resolved_settings(algorithm, mode, {**(settings or {}), **({} if steps is None else {"steps": steps})})
    if algorithm != "tabular_q":
        require_train_extra()
    env = learning_env(game, mode, chosen)
    observer, model = Observer(env, mode, chosen, progress), None
    if algorithm == "tabular_q":
        learn_table(env, chosen, seed, observer)
    else:
        from karma_agents.sb3.learning import learn_model

        model = learn_model(env, algorithm, chosen, seed, observer, tensorboard)
    return Training(game, algorithm, mode, seed, chosen, observer.snapshots, model)
