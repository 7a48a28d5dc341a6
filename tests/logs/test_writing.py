"""What an environment logs is what its caller saw and did, however the environment is copied or ends."""

import copy
import os
import pickle
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_gym.logs import writer


def played(env, steps, seed=0):
    """What the caller saw, did and got in a vector environment, as rows in the order of time."""
    rng = np.random.default_rng(seed)
    seen, _ = env.reset(seed=seed)
    rows = []
    ended = False
    for _ in range(steps):
        actions = rng.integers(8, size=seen.shape[:-1])
        following, rewards, _, truncated, _ = env.step(actions)
        if not ended:  # The step after an episode's end only resets.
            rows.append(np.dstack([seen.reshape(1, -1, 3), actions.reshape(1, -1), rewards.reshape(1, -1)])[0])
        seen = following
        ended = truncated.any()
    return np.concatenate(rows)


def rows_in_time(log):
    order = np.lexsort([log.agent, log.episode, log.step])
    return np.column_stack([log.urgency, log.karma, log.type, log.action, log.reward])[order]


@pytest.mark.parametrize(
    ("make", "size", "episodes", "self_play"),
    [
        (lambda **common: kg.batched_env("two_types", 4, 3, **common), 4, 9, True),
        (lambda **common: gymnasium.make_vec("karma_gym/Bidder-v0", 5, **common), None, 15, False),
        (
            lambda **common: gymnasium.make_vec("karma_gym/Bidder-v0", 6, num_agents=5, learners=2, **common),
            5,
            9,
            False,
        ),
    ],
)
def test_a_vector_environment_logs_what_its_caller_saw(make, size, episodes, self_play, monkeypatch):
    monkeypatch.setattr(writer, "PART_ROWS", 50)
    expected = played(make(max_episode_steps=10, log="play"), 25)
    log = kg.load_log("play")
    np.testing.assert_array_equal(rows_in_time(log), expected)
    assert (log.num_agents, log.episode.max() + 1, log.self_play) == (size, episodes, self_play)
    assert (log.population is None) == self_play
    assert log.epoch[:12].tolist() == [*range(10), 0, 1]
    assert len(list(Path("play").iterdir())) > 2
    np.testing.assert_array_equal(played(make(max_episode_steps=10), 25), expected)


def test_the_single_and_the_pettingzoo_environments_log():
    single = gymnasium.make("karma_gym/Bidder-v0", log="single")
    first, _ = single.reset(seed=0)
    single.step(99)
    assert kg.load_log("single").karma.tolist() == [first[1]]

    turns = kg.env(num_agents=3, max_cycles=2, log="turns")
    turns.reset(seed=0)
    for agent in turns.agent_iter():
        turns.step(None if turns.truncations[agent] else int(agent[-1]))
    log = kg.load_log("turns")
    assert (log.action.tolist(), log.start) == ([0, 0, 1, 1, 2, 2], "endowment")
    assert log.of_agent("agent_2").action.tolist() == [2, 2]


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_writes_its_own_steps_and_none_of_the_originals(duplicate):
    env = kg.batched_env(num_agents=2, log="play")
    played(env, 5)
    twin = duplicate(env)
    twin.step([[1, 1]])
    twin.close()
    log = kg.load_log("play")
    assert (len(log), log.runs) == (12, 1)
    assert log.epoch[log.copy == 1].tolist() == [5, 5]


def test_a_folder_is_added_to_and_holds_no_pickles():
    for seed in range(2):
        played(kg.batched_env(num_agents=2, log="play"), 5, seed)
    assert "20 agent-steps in 2 episodes, from 2 runs" in repr(kg.load_log("play"))
    for path in Path("play").iterdir():
        with np.load(path, allow_pickle=False) as part:
            assert dict(part)["format_version"] == 1


def test_a_change_of_the_population_leaves_it_unknown():
    env = gymnasium.make_vec("karma_gym/Bidder-v0", 2, num_agents=4, log="play")
    played(env, 3)
    np.testing.assert_allclose(kg.load_log("play").population.sum(axis=-1), 1)
    env.set_population(karma_agents.heuristics()["all_in"])
    env.step([0, 0])
    assert kg.load_log("play").population is None


SCRIPT = """
import os, signal, karma_gym as kg
from karma_gym.logs import writer
writer.PART_ROWS = 20
env = kg.batched_env(num_agents=2, log="play")
env.reset(seed=0)
for _ in range(25):
    env.step([[1, 1]])
"""


def test_a_program_that_never_closes_its_environment_loses_nothing():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
    assert len(kg.load_log("play")) == 50


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs POSIX")
def test_a_killed_process_loses_only_its_last_part_and_a_fork_repeats_nothing():
    ending = "if os.fork() == 0:\n    env.close()\n    os._exit(0)\nos.wait()\nos.kill(os.getpid(), signal.SIGKILL)"
    assert subprocess.run([sys.executable, "-c", SCRIPT + ending]).returncode == -signal.SIGKILL
    Path("play/.0123.partial").write_bytes(b"PK")
    assert len(kg.load_log("play")) == 40


def test_a_slow_loop_is_written_as_it_goes(monkeypatch):
    monkeypatch.setattr(writer, "PART_SECONDS", -1)
    env = kg.batched_env(num_agents=2, log="play")
    played(env, 3)
    assert len(list(Path("play").iterdir())) == 3


def test_the_copies_that_scoring_makes_do_not_log():
    env = gymnasium.wrappers.ClipReward(gymnasium.make("karma_gym/Bidder-v0", log="play"), -1, 0)
    karma_agents.score(karma_agents.Agent(lambda seen: seen[:, 0], env=env), PAPER)
    with pytest.raises(ValueError, match="holds no log"):
        kg.load_log("play")


@pytest.mark.parametrize(
    ("other", "words"),
    [({"game": PAPER.replace(mean_karma=3)}, "another game.*mean_karma"), ({"num_agents": 3}, "3 learners among 3")],
)
def test_parts_from_different_economies_are_refused(other, words):
    played(kg.batched_env(num_agents=2, log="play"), 2)
    played(kg.batched_env(**{"num_agents": 2} | other, log="play"), 2)
    with pytest.raises(ValueError, match=words):
        kg.load_log("play")


def test_bad_places_and_damaged_parts_are_refused():
    Path("file").touch()
    for place, words in [("file", "cannot be made a folder"), (True, "must be the path"), ("a.csv", "to_csv")]:
        with pytest.raises(ValueError, match=words):
            kg.parallel_env(log=place)
    with pytest.raises(ValueError, match="no log at"):
        kg.load_log("nowhere")
    played(kg.batched_env(num_agents=2, log="play"), 2)
    with pytest.raises(ValueError, match="another game"):
        kg.load_log("play", "censi")
    (part,) = Path("play").iterdir()
    with zipfile.ZipFile(part) as archive:
        kept = {name: archive.read(name) for name in archive.namelist() if name != "karma.npy"}
    with zipfile.ZipFile(part, "w") as archive:
        for name, content in kept.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=f"{part.name} is damaged"):
        kg.load_log("play")
