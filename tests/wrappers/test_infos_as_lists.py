"""Gymnasium's `DictInfoToList` may stand on either side of a vector wrapper."""

from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers.vector import DictInfoToList

from karma_gym.wrappers import BalanceFeaturesVector, BoundBalanceVector, RecordRegretVector


def infos(wrappers, mode):
    env = gymnasium.make_vec("karma_gym/Bidder-v0", 3, max_episode_steps=2, autoreset_mode=mode)
    for wrapper in wrappers:
        env = wrapper(env)
    env.reset(seed=0)
    return [env.step([0, 1, 2])[4] for _ in range(4)]


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
@pytest.mark.parametrize("wrapper", [BalanceFeaturesVector, partial(BoundBalanceVector, bound=1), RecordRegretVector])
def test_the_order_does_not_matter(wrapper, mode):
    np.testing.assert_equal(infos([DictInfoToList, wrapper], mode), infos([wrapper, DictInfoToList], mode))
