"""One training run: a description that can travel to any worker, and the work itself."""

import hashlib
import json
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from karma_agents import Agent, Policies, train
from karma_agents.baselines.registry import BASELINES, baseline, baseline_label
from karma_agents.bidders.doubts import warn_once
from karma_agents.bidders.policy_table import table_and_doubts
from karma_agents.bidders.reader import Reader
from karma_agents.scoring.setting import Setting
from karma_agents.training.algorithms import ALGORITHMS
from karma_agents.training.modes import Mode
from karma_agents.training.snapshots import Progress, Snapshot
from karma_experiments.comparison.compare import certified_nash
from karma_experiments.inputs.user_code import UserFunction
from karma_experiments.measures.curves import finite_score, main_measure, score_and_curve, small_size
from karma_experiments.output.records import versions
from karma_experiments.sweeps.own_environments import POPULATION_SETTINGS, env_kind, own_env
from karma_gym import Equilibrium, FiniteEquilibrium, Game
from karma_gym.game.policy import Policy

Learned = Policy | Policies
Trained = Callable[[Learned], object]
_Outcome = tuple[list[Snapshot], bool]
"""The snapshots, and whether all are verified, as in `Score`. A table alone no longer shows how it was read."""


class Method(NamedTuple):
    """What the runs in one row of a summary have in common."""

    algorithm: str
    mode: str
    settings: str

    def __str__(self) -> str:
        label = baseline_label(self.algorithm, main_measure(self.mode))
        return ", ".join(part for part in (label, self.mode, self.settings) if part and part != "join")


@dataclass(frozen=True)
class Run:
    game: Game
    algorithm: str
    mode: Mode
    seed: int
    settings: dict[str, Any]
    """Every setting, the tuned defaults included."""
    variant: str = ""
    """The settings that the sweep varies, in words."""
    function: UserFunction | None = field(default=None, repr=False)
    """A user's own algorithm."""
    nash: Equilibrium | None = field(default=None, repr=False, compare=False)
    """The game's equilibrium, if it is known, so that no worker solves the game again."""
    finite_nash: FiniteEquilibrium | None = field(default=None, repr=False, compare=False)
    """Likewise that of the run's own economy. With it, the run is scored there even if the economy is large."""
    joins_finite_nash: bool = False
    """Whether the rivals in training play that equilibrium, in place of the infinite game's."""

    @property
    def method(self) -> Method:
        return Method(self.algorithm, self.mode, self.variant)

    @property
    def needs_torch(self) -> bool:
        return self.function is None and self.algorithm in ALGORITHMS and ALGORITHMS[self.algorithm].needs_torch

    def description(self) -> dict[str, Any]:
        """Everything that decides the result."""
        description = {
            "game": self.game.to_dict(),
            "algorithm": self.algorithm,
            "mode": self.mode,
            "seed": self.seed,
            "settings": self.settings,
        }
        if self.joins_finite_nash:
            description["joins_finite_nash"] = True
        if self.function is not None:
            description["source_sha256"] = hashlib.sha256(self.function.source.encode()).hexdigest()
        return description

    @property
    def key(self) -> str:
        """A hash of the description. The game's defaults are left out, so that a new setting changes no key."""
        game = self.game.model_dump(mode="json", exclude_defaults=True, exclude={"description"})
        text = json.dumps(self.description() | {"game": game}, sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def __str__(self) -> str:
        parts = [self.game.name, self.algorithm, self.mode, self.variant, f"seed {self.seed}"]
        return " ".join(part for part in parts if part)


class Finished(NamedTuple):
    record: dict[str, Any]
    policy: Learned | None
    """None for a bidder that has no table."""
    warnings: tuple[str, ...] = ()


class Failed(NamedTuple):
    reason: str
    details: str = ""
    warnings: tuple[str, ...] = ()


def _own_outcome(run: Run, function: UserFunction, nash: Equilibrium) -> _Outcome:
    """A user's function gets an environment, a seed and its settings. It returns a bidder, or yields several."""
    own = {key: value for key, value in run.settings.items() if key not in POPULATION_SETTINGS}
    env = own_env(nash, run.mode, run.settings)
    learn = function.load()
    result = learn(env, run.seed, **own)
    agents = result if hasattr(result, "__next__") else [result]
    snapshots = []
    verified = True
    for agent in agents:
        reader = Reader(agent, run.game)
        table, doubts = table_and_doubts(reader)
        warn_once(doubts)
        snapshots.append(Snapshot(env.total_steps, table))
        verified = verified and reader.verified
    if not snapshots:
        raise ValueError(f"{function.name} yielded no bidder")
    if env_kind(run.settings) != "vector" and env.total_steps == 0:
        raise ValueError(f"{function.name} never stepped the environment that it was given; copies are not counted")
    return snapshots, verified


def _outcome(run: Run, nash: Equilibrium, progress: Progress | None, tensorboard: str | None) -> _Outcome:
    """Train, by a user's function or by a built-in algorithm. A rule needs no training, and has one snapshot."""
    if run.function is not None:
        return _own_outcome(run, run.function, nash)
    if run.algorithm in BASELINES:
        own = {key: value for key, value in run.settings.items() if key != "num_agents"}
        return [Snapshot(0, baseline(run.algorithm, nash, main_measure(run.mode), **own))], True
    rivals = run.finite_nash if run.joins_finite_nash else None
    training = train(
        rivals or nash,
        run.algorithm,
        mode=run.mode,
        seed=run.seed,
        settings=run.settings,
        progress=progress,
        tensorboard=tensorboard,
    )
    return training.snapshots, True


def _finite_results(run: Run, policy: Learned | Agent, verified: bool, seed: int) -> dict[str, Any]:
    """The score in the run's own economy if that is small, or else why it failed, which must not fail the run."""
    size = run.finite_nash.num_agents if run.finite_nash else small_size(run.settings)
    if size is None:
        return {}
    try:
        score = finite_score(policy, run.mode, Setting.of(run.finite_nash or run.game, size, seed=seed))
    except Exception as error:
        return {"finite_score_error": f"{type(error).__name__}: {error}"}
    return {"finite_score": score.to_dict() | {"verified": verified}}


def perform(
    run: Run, progress: Progress | None = None, tensorboard: str | None = None, trained: Trained | None = None
) -> Finished:
    """Train and score. `trained` gets the policy in between, so that nothing in the scoring can lose it."""
    nash = certified_nash(run.nash or run.game)
    start = time.perf_counter()
    start_cpu = time.process_time()
    snapshots, verified = _outcome(run, nash, progress, tensorboard)
    times = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - start_cpu}
    steps, bidder = snapshots[-1]
    policy = None if isinstance(bidder, Agent) else bidder
    if trained is not None and policy is not None:
        trained(policy)
    # A bidder with no table is scored by playing it, and that play is all that the run's seed can vary.
    seed = run.seed if policy is None else 0
    score, curve = score_and_curve(snapshots, run.mode, nash, seed)
    results = {
        "steps": steps,
        **times,
        "score": score.to_dict() | {"verified": verified},
        **_finite_results(run, bidder, verified, seed),
        "curve": [row | {"verified": verified} for row in curve],
        "versions": versions(),
    }
    if run.function is not None:
        results["neighbours_sha256"] = run.function.neighbours_sha256
    return Finished(run.description() | results, policy)


def attempt(run: Run, **options: Any) -> Finished | Failed:
    """As `perform`, but an error is returned, so that one failed run does not stop the rest.

    Warnings are returned too. A worker would print them raw and without the run's name, or on another machine.
    """
    result: Finished | Failed
    with warnings.catch_warnings(record=True) as caught:
        try:
            result = perform(run, **options)
        except (Exception, SystemExit) as error:  # A user's function may call `sys.exit`.
            result = Failed(f"{type(error).__name__}: {error}", traceback.format_exc())
    return result._replace(warnings=tuple(str(each.message) for each in caught))
