"""What a model shows of the wrappers that it was trained under. Where they are missing, reading it would be a guess."""

from typing import Any

import numpy as np
from gymnasium import spaces

from karma_agents.bidders.doubts import SCORE_A_LOG
from karma_agents.bidders.loading import has_moved
from karma_agents.sb3 import STATISTICS_ATTRIBUTE
from karma_gym import Game
from karma_gym.game.observations import KARMA, TYPE, ObservationLayout

HAND_OVER = (
    "Pass Agent(model, env=the training environment) or Agent(model, wrappers=a function); "
    f"on the command line, --env or --wrappers. {SCORE_A_LOG}"
)


def is_raw(space: spaces.Space[Any] | None, game: Game, num_agents: int | None) -> bool:
    """Whether it is the observation space of `Bidder-v0`, in this game or in another with the same actions."""
    if type(space) is not spaces.Box or not np.array_equal(space.low, ObservationLayout(game, num_agents).low):
        return False
    return bool((space.high % 1 == 0).all() and space.high[KARMA] >= game.num_bids - 1)


def _is_whole(observations: Any) -> bool:
    """Raw observations are whole numbers, and scaled ones all but never are. Only further columns can be negative."""
    if isinstance(observations, dict):
        return all(map(_is_whole, observations.values()))
    return bool(np.all(observations[..., : TYPE + 1] >= 0) and np.all(observations % 1 == 0))


def _is_off_policy(model: Any) -> bool:
    from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm  # This loads torch.

    return isinstance(model, OffPolicyAlgorithm)


def _was_normalised(model: Any) -> bool:
    """Under `VecNormalize` a model keeps its last observation twice: as it was, and as the model saw it."""
    original = model._last_original_obs
    seen = model._last_obs
    if original is None or (seen is not None and _is_whole(seen)):
        return False
    if not _is_off_policy(model):
        return True
    if seen is None:
        return False
    # These keep both in any case, so only a difference in kind tells.
    first = {key: each[0] for key, each in seen.items()} if isinstance(seen, dict) else seen[0]
    return _is_whole(original) or first not in model.observation_space


def held_statistics(model: Any) -> Any:
    """The `VecNormalize` that a model from `train` holds, unless it has since been trained without it."""
    held = getattr(model, STATISTICS_ATTRIBUTE, None)
    if held is None or model._last_obs is None:
        return held
    raw = held.unnormalize_obs(model._last_obs).round()
    was_clipped = abs(model._last_obs) >= held.clip_obs
    fits = np.isclose(held.normalize_obs(raw), model._last_obs, atol=1e-5) | was_clipped
    return held if fits.all() else None


def require_no_normaliser(model: Any) -> None:
    if _was_normalised(model):
        raise ValueError(
            "the model was trained under VecNormalize, and does not hold the statistics. Pass "
            'Agent(model, vec_normalize="statistics.pkl"); on the command line, --vec-normalize'
        )


def may_hide_normaliser(model: Any) -> bool:
    """An off-policy model that was given another environment no longer shows whether it had a `VecNormalize`."""
    return _is_off_policy(model) and has_moved(model)


def require_normaliser(model: Any) -> None:
    if model._last_obs is not None and _is_whole(model._last_obs):
        raise ValueError("the model saw no normalised observations in training, so these statistics are not its own")


def require_raw_observations(model: Any, normalised: bool) -> None:
    last = model._last_original_obs if normalised else model._last_obs
    if last is not None and not _is_whole(last):
        raise ValueError(f"the model's last observation in training is not a raw one, so it had wrappers. {HAND_OVER}")


def require_spaces(
    model: Any, game: Game, num_agents: int | None, observations: spaces.Space[Any], actions: spaces.Space[Any]
) -> None:
    """Refuse unless the model was made for these spaces."""
    if model.action_space != actions:
        raise ValueError(
            f"the model was made for another game, or for other wrappers: its actions are {model.action_space}, "
            f"and here they are {actions}. {HAND_OVER}"
        )
    theirs = model.observation_space
    if theirs != observations and not (is_raw(theirs, game, num_agents) and is_raw(observations, game, num_agents)):
        raise ValueError(f"the model observes {theirs}, and would be shown {observations}. {HAND_OVER}")
