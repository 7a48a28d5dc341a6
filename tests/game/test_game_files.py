import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER

CLEAN = """\
mean_karma = 6
urgency_costs = [0, 3]

[[types]]
discount = 0.8
urgency = [0.5, 0.5]

[auction]
participants = 2
payment = "own_bid"
"""
UNNAMED = PAPER.replace(name=None, description=None)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.upper().encode(),
        CLEAN.replace("= 2", "= 2.0").replace("own_bid", "Own Bid").encode(),
        CLEAN.replace("0.5", '"1/2"').encode(),
        json.dumps(UNNAMED.to_dict()).encode(),
    ],
    ids=range(10),
)
def test_a_file_reads_the_same_however_it_was_saved(data):
    Path("game.toml").write_bytes(data)
    assert kg.load_game("game.toml") == UNNAMED


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[0.5, 0.5]", "[0.5, 0.6]", "types[0].urgency = [0.5, 0.6]: probabilities must sum to 1"),
        ("[0.5, 0.5]", "[0.666, 0.333]", '"1/3"'),
        ("[0.5, 0.5]", "[0,5, 0,5]", "urgency"),
        ("[0.5, 0.5]", "[0.5, 0.25, 0.25]", "must have 2 entries"),
        ("0.8", "1", "types[0].discount = 1: must be less than 1"),
        ("0.8", '"0,8"', "point for decimals"),
        ("0.8", "nan", "discount"),
        ("0.8", "true", "must be a number"),
        ("mean_karma", "mean_carma", "did you mean 'mean_karma'"),
        ("= 6", "= 1e9", "10000"),
        ("= 6", "= 6\nMean_Karma = 7", "given twice"),
        ("own_bid", "own_bod", "did you mean 'own_bid'"),
        ("= 2", "= 2.5", "participants"),
        ("= 2", "= 2\nwinners = 2", "must be below participants"),
        ("= 2", '= "all"', "capacity"),
        ("[auction]", "[auction", "not valid TOML"),
    ],
)
def test_a_bad_file_gets_an_error_that_names_the_cause(old, new, words):
    Path("game.toml").write_text(CLEAN.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=re.escape(words)):
        kg.load_game("game.toml")


def test_an_unknown_game_suggests_a_preset():
    with pytest.raises(ValueError, match="did you mean 'paper'"):
        kg.load_game("papr")


def test_a_huge_file_is_refused():
    with Path("game.toml").open("wb") as file:
        file.truncate(2**26)
    with pytest.raises(ValueError, match="larger than the limit"):
        kg.load_game("game.toml")


@pytest.mark.parametrize("name", kg.list_games())
def test_a_game_survives_a_pickle_and_a_dict(name):
    game = kg.load_game(name)
    assert pickle.loads(pickle.dumps(game)) == game == kg.load_game(game.to_dict())


@pytest.mark.parametrize(
    ("changes", "actions"),
    [
        ({}, 29),
        ({"currency": {"cap": 10**6}}, 29),
        ({"currency": {"cap": 9}}, 10),
        ({"auction": {"max_bid": 50}}, 51),
        ({"auction": {"bidding": "yes_no"}}, 2),
        ({"auction": {"payment": "second_bid"}}, 85),
    ],
)
def test_the_action_space_follows_from_the_game(changes, actions):
    assert PAPER.replace(**changes).num_actions == actions


def test_a_game_cannot_be_changed():
    with pytest.raises(ValueError, match="frozen"):
        PAPER.mean_karma = 7
    PAPER.costs[:] = 9
    assert PAPER.costs.max() == 3


def test_a_markov_urgency_starts_at_its_long_run_mix():
    game = PAPER.replace(types=[{"discount": 0.5, "urgency": [[0.9, 0.1], [0.3, 0.7]]}])
    np.testing.assert_allclose(game.initial_urgency, [[0.75, 0.25]])


def test_an_outcome_with_no_urgency_gets_a_short_error():
    types = [{"discount": 0.5, "urgency": {"won": None, "lost": [1, 0]}}]
    with pytest.raises(ValueError, match=r"^invalid game: types\[0\]\.urgency\.won = None: must be a list$"):
        kg.load_game("paper").replace(types=types)
