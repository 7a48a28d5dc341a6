import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import NormalizeObservation, RescaleObservation, TransformAction

import karma_agents
import karma_gym as kg
from helpers import PAPER, assert_within_error
from karma_gym.wrappers import BoundBalance, BoundBalanceVector, RecordRegret, RecordRegretVector

ID = "karma_gym/Bidder-v0"


def halving(seen):
    return (seen[..., 0] * np.ceil(seen[..., 1] / 2)).astype(int)


@pytest.mark.parametrize(("game", "others"), [("paper", None), ("two_types", None), ("paper", "random")])
def test_discounted_step_regrets_have_the_exact_regret_as_their_mean(game, others):
    game = kg.load_game(game)
    state = kg.solve(game) if others is None else kg.steady_state(game, karma_agents.heuristics(game)[others])
    env = RecordRegretVector(gymnasium.make_vec(ID, 4000, game=game, population=state))
    seen, _ = env.reset(seed=0)
    discounts, totals = game.discounts[seen[:, 2].astype(int)], 0
    for step in range(200):
        seen, *_, info = env.step(halving(seen))
        totals = totals + discounts**step * info["regret"]
    exact = kg.evaluate(karma_agents.policy_table(halving, game), state).regret
    assert_within_error(totals, exact, errors=4)
    assert totals.std() / np.sqrt(4000) < exact / 8


def test_other_wrappers_may_stand_on_either_side():
    def others(env):
        return TransformAction(NormalizeObservation(env), lambda action: action // 2, None)

    def regrets(env, factor):
        env.reset(seed=0)
        return [env.step(factor * (step % 5))[4]["regret"] for step in range(30)]

    plain = regrets(RecordRegret(gymnasium.make(ID)), 1)
    assert max(plain) > 0
    assert regrets(others(RecordRegret(gymnasium.make(ID))), 2) == plain
    assert regrets(RecordRegret(others(gymnasium.make(ID))), 2) == plain


def test_both_autoreset_modes_and_sb3_give_the_same_regrets():
    options, bids = {"num_envs": 16, "max_episode_steps": 2}, np.full(16, 3)

    def infos(mode, steps):
        env = RecordRegretVector(gymnasium.make_vec(ID, autoreset_mode=mode, **options))
        env.reset(seed=0)
        return [env.step(bids)[4] for _ in range(steps)]

    same, following = infos("SameStep", 4), infos("NextStep", 5)
    idle = following.pop(2)
    assert not idle["regret"].any()
    assert not idle["_regret"].any()
    expected = [info["regret"] for info in same]
    assert np.all(np.any(expected, axis=1))
    np.testing.assert_array_equal([info["regret"] for info in following], expected)
    np.testing.assert_array_equal(same[1]["final_info"]["regret"], expected[1])

    env = karma_agents.make_vec_env(seed=0, vector_wrappers=[RecordRegretVector], **options)
    env.reset()
    np.testing.assert_array_equal([[info["regret"] for info in env.step(bids)[3]] for _ in range(4)], expected)
    assert np.shape(env.env_method("action_masks")) == (16, 29)


@pytest.mark.parametrize(
    ("wrapper", "make", "words"),
    [
        (RecordRegret, lambda: gymnasium.make(ID, num_agents=10), "leave out num_agents"),
        (RecordRegretVector, lambda: gymnasium.make_vec(ID, 2, num_agents=10), "leave out num_agents"),
        (RecordRegret, lambda: gymnasium.make("CartPole-v1"), "not for CartPoleEnv"),
        (RecordRegret, kg.parallel_env, "PettingZoo"),
        (RecordRegret, lambda: gymnasium.make_vec(ID, 2), "RecordRegretVector for its vector form"),
        (RecordRegretVector, lambda: gymnasium.make_vec(ID, 2, "sync"), "around each environment"),
        (RecordRegretVector, karma_agents.make_vec_env, "vector_wrappers"),
        (BoundBalance, lambda: NormalizeObservation(gymnasium.make(ID)), "put this wrapper first"),
    ],
)
def test_a_refusal_gives_the_reason(wrapper, make, words):
    with pytest.raises(ValueError, match=words):
        wrapper(make())


def test_regrets_against_an_uncertified_equilibrium_come_with_a_warning():
    with pytest.warns(kg.ConvergenceWarning):
        rough = kg.solve("paper", max_iterations=3)
    with pytest.warns(kg.ConvergenceWarning, match="not certified"):
        RecordRegret(gymnasium.make(ID, population=rough))


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("wrapper", [RecordRegret, BoundBalance])
def test_a_wrapped_environment_keeps_the_contract(wrapper):
    env = wrapper(gymnasium.make(ID))
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for bid in range(10):
        np.testing.assert_equal(env.step(bid), twin.step(bid))


def test_a_bounded_balance_can_be_rescaled():
    raw, scaled = (
        gymnasium.make(ID),
        RescaleObservation(BoundBalance(gymnasium.make(ID)), np.float32(-1), np.float32(1)),
    )
    raw.reset(seed=0)
    scaled.reset(seed=0)
    balances, shown = np.array([(raw.step(0)[0][1], scaled.step(0)[0][1]) for _ in range(200)]).T
    assert balances.min() < 20 < 64 < balances.max()
    assert shown == pytest.approx(np.minimum(balances, 64) / 32 - 1, abs=1e-6)
    assert raw.observation_space.high[1] == 1e9
    assert BoundBalance(gymnasium.make(ID, game=PAPER.replace(currency={"cap": 12}))).observation_space.high[1] == 12


def test_the_vector_form_bounds_final_observations_too():
    env = BoundBalanceVector(gymnasium.make_vec(ID, 64, max_episode_steps=1, autoreset_mode="SameStep"), bound=4)
    env.reset(seed=0)
    seen, *_, info = env.step(np.zeros(64, int))
    assert seen in env.observation_space
    assert seen[:, 1].max() == np.stack(info["final_obs"])[:, 1].max() == 4
