import csv
import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import karma_agents
import karma_gym as kg
from helpers import PAPER
from karma_gym.files.atomic import replacing, write_csv


@pytest.fixture
def saved():
    kg.solve("paper").save("nash.npz")
    return Path("nash.npz")


def test_an_equilibrium_comes_back_whole(saved):
    nash, loaded = kg.solve("paper"), kg.Equilibrium.load(saved)
    assert (loaded.game, loaded.certificate, loaded.converged) == (nash.game, nash.certificate, True)
    for name in ("policy", "distribution", "value", "outcomes", "history"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(nash, name))
    with np.load(saved, allow_pickle=False) as arrays:
        assert {"policy", "distribution", "format_version"} <= dict(arrays).keys()


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(saved, kept):
    data = saved.read_bytes()
    saved.write_bytes(data[: int(kept * len(data))])
    with pytest.raises(ValueError, match="damaged"):
        kg.Equilibrium.load(saved)


def test_a_foreign_file_is_refused():
    np.savez("other.npz", policy=np.ones((1, 2, 1, 1)))
    with pytest.raises(ValueError, match="not a karma-gym"):
        kg.load_policy("other.npz")


def test_a_newer_file_is_refused(saved):
    with np.load(saved) as arrays:
        np.savez("newer.npz", **dict(arrays) | {"format_version": 2})
    with pytest.raises(ValueError, match="version 2"):
        kg.Equilibrium.load("newer.npz")


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("equilibrium.npz", lambda path: kg.Equilibrium.load(path).policy),
        ("policy.npz", kg.load_policy),
        ("population.npz", lambda path: karma_agents.Policies.load(path)["agent_1"]),
    ],
)
def test_a_file_with_the_stray_array_of_numpy_2_1_opens(name, load):
    """That version has no argument `allow_pickle`, and saved it as one more array."""
    nash = kg.solve("paper")
    nash.save("equilibrium.npz")
    kg.save_policy("policy.npz", nash.policy, PAPER)
    karma_agents.train(PAPER, "tabular_q", mode="independent", steps=200, settings={"num_agents": 2}).save_policy(
        "population.npz"
    )
    with np.load(name) as arrays:
        assert "allow_pickle" not in arrays
        with (
            zipfile.ZipFile(shutil.copy(name, "stray.npz"), "a") as archive,
            archive.open("allow_pickle.npy", "w") as stray,
        ):
            np.save(stray, False)
    np.testing.assert_array_equal(load("stray.npz"), load(name))


def test_a_pickle_is_never_opened(saved):
    with np.load(saved) as arrays:
        np.savez("pickled.npz", **dict(arrays) | {"policy": np.array([{}])})
    with pytest.raises(ValueError, match="allow_pickle"):
        kg.load_policy("pickled.npz")


def test_a_vast_array_is_refused_before_it_is_allocated():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile("vast.npz", "w") as archive:
        archive.writestr("policy.npy", header.getvalue())
    with pytest.raises(ValueError, match="limit"):
        kg.load_policy("vast.npz")


def test_a_policy_for_another_game_is_refused(saved):
    with pytest.raises(ValueError, match=r"another game.*receiver"):
        kg.load_policy(saved, "paper_society")


def test_a_custom_rule_is_saved_by_name_alone():
    game = PAPER.replace(auction={"payment": lambda bids, won: bids * won})
    kg.solve(game).save("custom.npz")
    with pytest.raises(ValueError, match="custom rule"):
        kg.evaluate(np.ones((1, 2, 1, 1)), kg.Equilibrium.load("custom.npz"))
    loaded = kg.Equilibrium.load("custom.npz", game)
    assert kg.evaluate(loaded.policy, loaded).regret < 3e-6


def test_an_interrupted_write_leaves_the_earlier_file(saved):
    def interrupted():
        with replacing(saved) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert kg.Equilibrium.load(saved).converged
    assert list(Path().iterdir()) == [saved]


def test_text_in_a_csv_stays_text():
    write_csv("table.csv", ["name", "value"], [["=1+1", -1.5], ['a,"b"\nc', None]])
    with Path("table.csv").open(newline="", encoding="utf-8") as file:
        assert list(csv.reader(file))[1:] == [["'=1+1", "-1.5"], ['a,"b"\nc', ""]]
