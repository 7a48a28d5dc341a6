"""`train`: one learner, from its settings to its policy table."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from karma_agents.baselines.rules_of_thumb import random_bids
from karma_agents.bidders.policies import Policies
from karma_agents.sb3 import require_train_extra
from karma_agents.training.algorithms import ALGORITHMS
from karma_agents.training.common.task import Task
from karma_agents.training.independent import learn_models, learn_tables
from karma_agents.training.modes import Mode
from karma_agents.training.run_settings import resolved_settings
from karma_agents.training.snapshots import Progress, Snapshot, SnapshotRecorder
from karma_gym import Game, UnsolvableError, load_game, parallel_env, save_policy
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.files.atomic import PathLike, replacing
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import Policy
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.wrappers.parallel_to_vector import AgentsAsLearners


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
    """The stable-baselines3 model, or None for a learner of tables. Independent groups have a list of them."""

    def __repr__(self) -> str:
        return f"Training({self.algorithm}, {self.mode}, seed={self.seed}, steps={self.snapshots[-1].steps})"

    @property
    def policy(self) -> Policy:
        if self.mode == "independent":
            raise ValueError("independent learners share no policy; score them by score_population(run.policies, game)")
        return self.snapshots[-1].policy

    @property
    def policies(self) -> Policies:
        """Each independent learner's table, by the agent's name."""
        if self.mode != "independent":
            raise ValueError(f"in {self.mode} all learners share one table, which is run.policy")
        return self.snapshots[-1].policy

    def save_policy(self, path: PathLike) -> None:
        """Write an `.npz` file, which `karma_gym.load_policy` reads; for independent learners, `Policies.load`."""
        save_learned(path, self.snapshots[-1].policy, self.game)

    def save_model(self, path: PathLike, group: int | None = None) -> None:
        """Write the model, or that of an independent `group`, as SB3's `.zip` file, which `load_model` reads."""
        if self.model is None:
            raise ValueError(f"{self.algorithm} has no model; its policy table is the whole result")
        model = self.model
        if self.mode == "independent":
            model = model[whole_number("group", group, 0, len(model) - 1)]
        elif group is not None:
            raise ValueError(f"group = {group!r}: in {self.mode} there is only one model")
        with replacing(path) as file:
            model.save(file)


def save_learned(path: PathLike, learned: Policy | Policies, game: Game) -> None:
    """Write one table as a policy file, or independent learners' tables as a file of `Policies`."""
    if isinstance(learned, Policies):
        learned.save(path)
    else:
        save_policy(path, learned, game)


def learning_env(game: Game | BaseEquilibrium, mode: Mode, settings: Mapping[str, Any]) -> Any:
    """The environment of a mode. A population that learns is never reset, so that its Karma can settle."""
    population: Any = None
    if isinstance(game, BaseEquilibrium):
        if mode == "join":
            population = game
        game = game.game
    if mode != "join" and game.currency.endowment == "equilibrium":
        # Starting at the equilibrium would hand the learners part of the answer.
        game = game.replace(currency={"endowment": "equal"})
    if settings.get("pettingzoo"):
        return AgentsAsLearners(parallel_env(game, settings["num_agents"], max_cycles=sys.maxsize))
    if mode == "fictitious_play":
        population = random_bids(game)
    return BidderVectorEnv(
        settings["num_envs"],
        game,
        population=population,
        num_agents=settings.get("num_agents"),
        learners=settings.get("learners", 1),
        max_episode_steps=1000 if mode == "join" else None,
        autoreset_mode="same_step",
    )


def train(
    game: GameLike | BaseEquilibrium = "paper",
    algorithm: str = "maskable_ppo",
    *,
    mode: Mode = "join",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    tensorboard: PathLike | None = None,
    progress: Progress | None = None,
) -> Training:
    """Train a bidder from observations, masks and rewards alone.

    Args:
        game: A game; or its equilibrium, which saves "join" from solving it, and which no other mode looks at.
            With an equilibrium of n agents, "join" trains among rivals who play it.
        algorithm: "maskable_ppo", "ppo" and "a2c" train a linear actor-critic with radial basis features and an LSTD
            critic, on the loop of that SB3 algorithm. "dqn" has the same features. "model_based" plans in a model
            that it fits to its own steps. It needs no torch, and nor does "tabular_q".
            The baseline "plain_maskable_ppo" has SB3's own network and critic, `VecNormalize` and tuned settings,
            while "stock_maskable_ppo" also keeps the settings that it comes with.
        mode: "join" places the learner in a Nash population. In "self_play" every agent of a finite economy
            shares the learner's policy. In "fictitious_play" the others play the average of its past policies.
            In "independent" each agent, or each of the setting `groups`, learns a policy of its own.
        steps: The number of agent-steps to learn from; by default the tuned number.
        settings: Changes to the tuned settings. In "join", a `num_agents` of None or `math.inf` is the infinite game.
        tensorboard: A folder for SB3's TensorBoard logs.
        progress: Called with the steps taken and the steps planned.
    """
    equilibrium = game if isinstance(game, BaseEquilibrium) else None
    game = game.game if isinstance(game, BaseEquilibrium) else load_game(game)
    if game.observes is not None:
        raise ValueError(
            f"observes = {list(game.observes)}: our learners see only an agent's own state. Train in game.blind, and "
            "score the result in this game; or train a model of your own in this game's environments"
        )
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    rivals_size = equilibrium.num_agents if equilibrium and mode == "join" else None
    changes = dict(settings or {})
    if rivals_size:
        changes = {"num_agents": rivals_size} | changes
    if steps is not None:
        changes["steps"] = steps
    settings = resolved_settings(algorithm, mode, changes)
    if rivals_size and "num_agents" not in settings:
        raise ValueError("num_agents: this equilibrium is of a finite economy; to join the infinite one, pass the game")
    entry = ALGORITHMS[algorithm]
    if entry.needs_torch:
        require_train_extra()
    try:
        env = learning_env(equilibrium or game, mode, settings)
    except UnsolvableError as error:
        if mode != "join":
            raise
        raise UnsolvableError(f'{error} The mode "join" needs its equilibrium, and "self_play" does not.') from None

    task = Task(env, settings, seed, SnapshotRecorder(env, mode, settings, progress), tensorboard)
    if mode == "independent":
        learn_in_groups = learn_tables if entry.tabular else learn_models
        model = learn_in_groups(entry.learn, task)
    else:
        model = entry.learn(task)
    return Training(game, algorithm, mode, seed, settings, task.snapshots.taken, model)
