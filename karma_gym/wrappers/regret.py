"""The step regret in `info`: V_best(s) - Q_best(s, action), for the step just taken.

Along an agent's own path, Σ γᵗ regret has the agent's regret as its mean, whatever the agent remembers or sees.
It comes from the solver, so it is for scoring and never for training.
"""

import warnings
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from karma_gym.meanfield.errors import ConvergenceWarning, require_modelled
from karma_gym.nash.scoring.step_regret import StepRegret


def _step_regret(base: Any) -> StepRegret:
    if not hasattr(base, "stationary_population"):
        raise ValueError(
            f"the step regret is defined for karma_gym/Bidder-v0, not for {type(base).__name__}. In a SyncVectorEnv "
            "or an AsyncVectorEnv, put RecordRegret around each environment"
        )
    population = base.stationary_population
    if population is None:
        raise ValueError(
            "the step regret needs a population that stays as it is, and a finite one moves with the learner's "
            "own bids; leave out num_agents"
        )
    require_modelled(base.game)
    if not population.converged and population.method != "given":
        message = f"Regrets are measured against an equilibrium that is {population.message}."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return StepRegret(population)


def _refusal(env: object) -> ValueError:
    if hasattr(env, "possible_agents"):
        reason = "every agent there can change its policy, so no best response stands still"
        return ValueError(f"the step regret is not defined in a PettingZoo environment: {reason}. Use Bidder-v0")
    return ValueError(
        f"cannot wrap {type(env).__name__}: RecordRegret is for Bidder-v0, and RecordRegretVector for its vector "
        "form. For stable-baselines3, use make_vec_env(..., vector_wrappers=[RecordRegretVector])"
    )


class RecordRegret(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Adds `info["regret"]` to each step of `Bidder-v0`.

    It reads the state and the action from the environment itself, so other wrappers may stand on either side.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(env, gymnasium.Env):
            raise _refusal(env)
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._base: Any = env.unwrapped
        self._regret = _step_regret(self._base)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        regret = float(self._regret(*self._base.last_move)[0])
        return observation, reward, terminated, truncated, info | {"regret": regret}


class RecordRegretVector(VectorWrapper):
    """Adds `info["regret"]`, with one entry for each learner, to each step of the vector form of `Bidder-v0`.

    A step that only resets, under `NextStep`, has regrets of 0 and `info["_regret"]` false. Under `SameStep`
    an episode's last regret is in both `info` and `info["final_info"]`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(env, VectorEnv):
            raise _refusal(env)
        super().__init__(env)
        self._base: Any = env.unwrapped
        self._regret = _step_regret(self._base)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        infos: Any
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        move = self._base.last_move
        regrets = np.zeros(self.num_envs) if move is None else self._regret(*move)
        if isinstance(infos, list):  # From Gymnasium's `DictInfoToList`.
            for info, regret in zip(infos, regrets, strict=True) if move is not None else ():
                info["regret"] = regret
                if "final_info" in info:
                    info["final_info"]["regret"] = regret
            return observations, rewards, terminated, truncated, infos
        added = {"regret": regrets, "_regret": np.full(self.num_envs, move is not None)}
        if "final_info" in infos:
            infos["final_info"] |= {key: each.copy() for key, each in added.items()}
        return observations, rewards, terminated, truncated, infos | added
