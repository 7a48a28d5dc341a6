"""A log as a CSV file, in the forms that people save."""

from pathlib import Path

import numpy as np
import pytest

import karma_gym as kg
from helpers import PAPER
from karma_gym.logs.log import COLUMNS

TEXT = """episode,epoch,agent,urgency,karma,action
0,0,0,1,6,3
0,0,1,0,6,0
0,1,0,0,3,0
0,1,1,1,9,4
"""


def loaded(text, game=PAPER, encoding="utf-8"):
    Path("play.csv").write_bytes(text.encode(encoding))
    return kg.load_log("play.csv", game)


def test_a_log_comes_back_from_its_file():
    env = kg.batched_env("two_types", 12, 11, max_episode_steps=5, log="play")
    env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(11):
        env.step(env.action_space.sample())
    log = kg.load_log("play")
    log.to_csv("play.csv")
    again = kg.load_log("play.csv", "two_types")
    for name in COLUMNS:
        np.testing.assert_array_equal(getattr(again, name), getattr(log, name))
    assert again.num_agents == 12


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TEXT.replace(",", ";").replace("\n", "\r\n"), "utf-8-sig"),
        ("sep=;\n" + TEXT.replace(",", ";").replace(";6;", ";6,0;"), "cp1252"),
        ("Karma, second sitting\n\n" + TEXT, "utf-8"),
        (TEXT.replace(",", "\t").upper(), "utf-16"),
        (TEXT.replace(",", ", ").replace("\n", ",\n\n"), "utf-8"),
        (
            ',action,karma,urgency,agent,note,epoch,episode\n0,4.0,9,1,Zoë,"a,\nb",2,x\n1,0,3,0,"Al",,2,x\n'
            "2,0,6,0,Zoë,,1,x\n3,3,6,1,Al,,1,x",
            "utf-8",
        ),
    ],
)
def test_the_forms_that_people_save_mean_the_same(text, encoding):
    log = loaded(text, encoding=encoding)
    assert (log.karma.tolist(), log.action.tolist(), log.agent.tolist()) == ([6, 3, 6, 9], [3, 0, 0, 4], [0, 0, 1, 1])
    assert (log.num_agents, log.self_play) == (2, True)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("0,2,0,1,-1,0", "line 7: karma is '-1'"),
        ("0,2,0,3,1,0", "line 7: urgency is 3, and in this game it runs from 0 to 1"),
        ("0,2,0,1,1,0.5", "line 7: action is '0.5'"),
        ("0,2,0,1,,0", "line 7: karma is ''"),
        ("0,2,0,1,nan,0", "line 7: karma is 'nan'"),
        ('0,2,0,1,"1,000",0', "line 7: .* two ways"),
        ("0,2,0,1,1,000,0", "line 7: it has 7 cells"),
        ("0,2,0,1", "line 7: it has 4 cells"),
        ("0,1,1,1,9,4", "line 7: the same episode, epoch and agent are on line 5"),
        ("1,0,0,1,6,4", "line 7: this episode has 1 agents"),
        ('0,2,0,1,"1,0', "line 7: unexpected end"),
    ],
)
def test_an_impossible_row_is_refused_with_its_line(row, words):
    with pytest.raises(ValueError, match=words):
        loaded(f"{TEXT}\n{row}\n")


def test_a_file_needs_its_game_and_its_columns():
    with pytest.raises(ValueError, match="no column type"):
        loaded(TEXT, "two_types")
    with pytest.raises(ValueError, match="karma is 6, and in this game it runs from 0 to 5"):
        loaded(TEXT, PAPER.replace(mean_karma=3, currency={"cap": 5}))
    with pytest.raises(ValueError, match="no rows"):
        loaded(TEXT.splitlines()[0])
    with pytest.raises(ValueError, match="does not hold its game"):
        kg.load_log("play.csv")
