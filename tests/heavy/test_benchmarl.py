"""The TorchRL environment, the BenchMARL task, and the reading of BenchMARL's policies."""

import pickle
import runpy

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import ROOT, assert_within_error
from karma_agents.marl import benchmarl_bidders, benchmarl_task, score_benchmarl, torchrl_env
from run_page import blocks

pytestmark = [
    pytest.mark.heavy,
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),
    pytest.mark.filterwarnings("ignore::FutureWarning"),
    pytest.mark.filterwarnings("ignore:No episode terminated this iteration"),
    pytest.mark.filterwarnings("ignore:size_average and reduce"),
]


def from_example(*arguments, **options):
    return runpy.run_path(str(ROOT / "examples/benchmarl_train.py"))["make_experiment"](*arguments, **options)


def untrained(task, model=None, **changes):
    from benchmarl.algorithms import IppoConfig
    from benchmarl.experiment import Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig

    config = ExperimentConfig.get_from_yaml()
    vars(config).update({"gamma": 0.8, "loggers": [], **changes})
    mlp = MlpConfig.get_from_yaml()
    return Experiment(task, IppoConfig.get_from_yaml(), model or mlp, 0, config, MlpConfig.get_from_yaml())


def played_returns(experiment):
    """`[economy, agent]`: the discounted returns of the policy in BenchMARL's own evaluation environment."""
    import torch
    from torchrl.envs import ExplorationType, set_exploration_type

    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        rewards = experiment.test_env.rollout(40, experiment.policy)["next", "agents", "reward"]
    return np.einsum("eta,t->ea", rewards[..., 0].numpy(), 0.8 ** np.arange(40))


@pytest.mark.parametrize(("game", "features"), [("paper", False), ("two_types", True), ("five_routes", False)])
def test_the_environment_conforms(game, features):
    from torchrl.envs import check_env_specs

    check_env_specs(torchrl_env(game, num_agents=4, num_envs=3, features=features))


@pytest.mark.parametrize("features", [False, True])
def test_the_task_shows_the_columns_that_its_game_observes(features):
    from torchrl.envs import check_env_specs

    game = kg.load_game("paper").replace(observes=["epoch", "rival_balance", "balances", "last_auction"])
    experiment = untrained(benchmarl_task(game, 3, features=features))
    assert experiment.task.game == game
    env = torchrl_env(game, 3, 2, features=features)
    check_env_specs(env)
    assert len(env.observation_names) == 11
    played = experiment.test_env.rollout(3, experiment.policy)
    assert played["agents", "observation"].shape[-1] == (130 if features else 11)


def test_the_environment_gives_the_transitions_of_batched_env():
    rollout = torchrl_env(num_agents=4, num_envs=3, max_steps=4, seed=5).rollout(10, break_when_any_done=False)
    env = kg.batched_env(num_agents=4, num_envs=3, max_episode_steps=4, autoreset_mode="SameStep")
    observations, info = env.reset(seed=5)
    for step in rollout.unbind(1):
        np.testing.assert_array_equal(step["agents", "observation"].numpy(), observations)
        np.testing.assert_array_equal(step["agents", "action_mask"].numpy(), info["action_mask"])
        np.testing.assert_array_equal(step["state"].numpy(), env.state())
        observations, rewards, _, truncations, info = env.step(step["agents", "action"].numpy())
        following = step["next"]
        np.testing.assert_array_equal(following["agents", "observation"].numpy(), info.get("final_obs", observations))
        np.testing.assert_array_equal(following["agents", "reward"][..., 0].numpy(), rewards)
        np.testing.assert_array_equal(following["truncated"][:, 0].numpy(), truncations)
        assert not following["terminated"].any()


@pytest.mark.parametrize(("algorithm", "limit"), [("ippo", 0.55), ("mappo", 0.55), ("qmix", 0.7)])
def test_an_algorithm_learns_and_is_scored(algorithm, limit):
    """A coin toss costs 0.75. QMIX is made for teams, and learns far less here."""
    experiment = from_example(benchmarl_task("paper", 4, features=True), algorithm, ".", iterations=15)
    before = score_benchmarl(experiment)
    experiment.run()
    after = score_benchmarl(experiment)
    assert (after.num_agents, after.verified) == (4, True)
    assert after.mean_cost < limit < before.mean_cost


@pytest.mark.parametrize("kind", ["shared", "separate", "recurrent"])
def test_the_score_is_that_of_the_policys_own_play(kind):
    import torch
    from benchmarl.models import GruConfig

    model = None
    if kind == "recurrent":
        model = GruConfig.get_from_yaml()
        model.hidden_size = 8
        model.mlp_num_cells = []
    task = benchmarl_task("paper", 2, features=kind == "shared")
    experiment = untrained(task, model, share_policy_params=kind != "separate", evaluation_episodes=2000)
    for weights in experiment.losses["agents"].actor_network_params.values(True, True):
        torch.nn.init.normal_(weights, std=0.7)  # Far from uniform, so that a wrong reading shows.
    score = score_benchmarl(experiment, start="endowment")
    values = list(score.values.values())
    assert_within_error(played_returns(experiment), values)
    if kind == "separate":
        assert abs(values[0] - values[1]) > 0.3


def test_a_checkpoint_opens_and_scores_alike():
    from benchmarl.experiment import Experiment

    sizes = {"on_policy_collected_frames_per_batch": 100, "on_policy_n_minibatch_iters": 2, "lr": 0.01}
    task = benchmarl_task("two_types", 4, max_steps=5)
    experiment = untrained(task, **sizes, max_n_frames=100, checkpoint_at_end=True, loggers=["csv"])
    experiment.run()
    reloaded = Experiment.reload_from_file(str(next(experiment.folder_name.glob("checkpoints/*.pt"))))
    with pytest.warns(UserWarning, match="trained with gamma = 0.8"):
        bidders = [benchmarl_bidders(each)["agent_0"] for each in (experiment, reloaded)]
    np.testing.assert_array_equal(*(karma_agents.policy_table(each, "two_types") for each in bidders))


@pytest.mark.parametrize(
    "release", [path.parent.name for path in sorted(ROOT.glob("tests/samples/*/benchmarl_task.pkl"))]
)
def test_a_task_that_a_release_pickled_still_makes_its_environment(release):
    folder = ROOT / "tests/samples" / release
    task = pickle.loads((folder / "benchmarl_task.pkl").read_bytes())
    assert task.game == kg.load_game(folder / "game.toml")
    env = task.get_env_fun(3, False, 0, "cpu")()
    today = torchrl_env(task.game, 2, 3, features=True, seed=0)
    assert env.reset()["agents", "observation"].equal(today.reset()["agents", "observation"])


def test_the_manuals_example_runs(capsys):
    """The everyday tests skip `py` blocks, which are slow or need a heavy library. Each prints a score last."""
    examples = blocks(ROOT / "docs/libraries.md", "py")
    assert any("benchmarl" in code for code in examples)
    for code in examples:
        exec(code, {})
        printed = capsys.readouterr().out.split()[-1]
        score = float(printed[:-1]) / 100 if printed.endswith("%") else float(printed)
        # BenchMARL's example stops before it has learned.
        lowest, highest = (0.1, 1) if "benchmarl" in code else (0, 0.1)
        assert lowest < score < highest, code


def test_what_cannot_be_read_is_refused():
    from tensordict.nn import TensorDictModule, TensorDictSequential
    from torchrl.envs import ObservationNorm

    key = ("agents", "observation")
    experiment = untrained(benchmarl_task("paper", 4))
    gossip = TensorDictModule(lambda seen: seen + seen.amax(dim=-2, keepdim=True), [key], [key])
    experiment.policy = TensorDictSequential(gossip, experiment.policy)
    with pytest.raises(ValueError, match="what other agents observe"):
        score_benchmarl(experiment)

    experiment.task.get_env_transforms = lambda env: [ObservationNorm(0, 0.1, in_keys=[key])]
    with pytest.raises(ValueError, match="transforms of its own"):
        score_benchmarl(experiment)
    with pytest.raises(ValueError, match="needs a BenchMARL Experiment"):
        score_benchmarl("checkpoint.pt")
