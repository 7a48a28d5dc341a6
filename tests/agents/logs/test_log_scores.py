"""What a log's score gives, and what it says that it cannot, against the exact scores of the same play."""

import math

import gymnasium
import numpy as np
import pytest

import karma_agents
import karma_experiments
import karma_gym as kg
from helpers import PAPER, failure, run_json
from karma_agents.bidders.logs.dependence import IndependenceTest
from karma_agents.bidders.logs.play import LoggedPlay
from karma_gym.economy.play import TableBidder

RULES = karma_agents.heuristics(PAPER)
NOISY = 0.9 * RULES["halving"] + 0.1 * RULES["random"]


def playing(table, game=PAPER, seed=0):
    bidder = TableBidder(game, table)
    rng = np.random.default_rng([seed, 1])  # With the environment's own seed, its bids would repeat its draws.
    return lambda seen, step: bidder.bids(*seen.astype(int)[..., [2, 0, 1]].transpose(-1, *range(seen.ndim - 1)), rng)


def logged(act, steps, agents=None, envs=1, game=PAPER, seed=0, folder="play", **options):
    """In self-play among `agents`, or else in `Bidder-v0`. `act` takes the observations and the step's number."""
    if agents is None:
        env = gymnasium.make_vec("karma_gym/Bidder-v0", envs, game=game, log=folder, **options)
    else:
        env = kg.batched_env(game, agents, envs, log=folder, **options)
    seen, _ = env.reset(seed=seed)
    for step in range(steps):
        seen, *_ = env.step(act(seen, step))
    return kg.load_log(folder)


class Smoothing:
    """When urgent it bids half of a running mean of its balance."""

    def __call__(self, seen, step):
        bids, self.mean = self.act(seen, self.mean if step else None)
        return bids

    @staticmethod
    def act(seen, mean):
        mean = seen[..., 1] if mean is None else (mean + seen[..., 1]) / 2
        return (seen[..., 0] * np.ceil(mean / 2)).astype(int), mean


SMOOTHING = karma_agents.Agent(Smoothing.act, memory=True)


def assert_agree(one, other, name):
    joint = math.hypot(getattr(one, f"{name}_margin"), getattr(other, f"{name}_margin"))
    assert abs(getattr(one, name) - getattr(other, name)) <= 1.5 * joint < 0.03


@pytest.mark.parametrize(("agents", "envs", "steps", "size"), [(3, 100, 333, None), (1000, 1, 100, math.inf)])
def test_a_tables_log_gives_every_figure_with_a_margin(agents, envs, steps, size):
    found = karma_agents.score(logged(playing(NOISY), steps, agents, envs), num_agents=size)
    exact = karma_agents.score(NOISY, num_agents=size or agents)
    assert (found.num_agents, found.estimated, found.settled) == (exact.num_agents, False, True)
    assert found.relative_exploitability == pytest.approx(exact.relative_exploitability, abs=0.002)
    assert_agree(found, exact, "relative_regret")
    assert_agree(found, exact, "relative_exploitability")
    assert found.exploitability_upper_bound > found.exploitability


def test_the_log_of_nash_scores_near_zero():
    found = karma_agents.score(logged(playing(kg.solve(PAPER).policy), 100, envs=1000))
    assert 0 <= found.relative_exploitability < 0.002


@pytest.mark.parametrize("name", ["two_types", "five_routes"])
def test_types_and_options_are_counted(name):
    game = kg.load_game(name)
    table = karma_agents.heuristics(game)["random"]
    log = logged(playing(table, game), 100, envs=2000, game=game)
    counted = karma_agents.policy_table(log, game)
    common = log.karma == np.bincount(log.karma).argmax()
    state = log.type[common][0], log.urgency[common][0], log.karma[common][0]
    np.testing.assert_allclose(counted[state], table[state][: counted.shape[3]], atol=0.05)


def test_the_test_of_independence_keeps_its_level_and_has_power():
    rng = np.random.default_rng(0)
    chances = rng.dirichlet(np.full(8, 0.3), 60).cumsum(axis=1)
    p_values = []
    for _ in range(300):
        states = np.minimum(rng.geometric(0.1, 5000) - 1, 59)
        actions = (rng.random((5000, 1)) > chances[states]).sum(axis=1)
        feature = np.minimum(rng.geometric(0.4, 5000), 9)
        p_values.append(IndependenceTest(states, actions).p_value(feature))
    assert 0.01 < np.mean(np.array(p_values) < 0.05) < 0.08
    assert min(p_values) > 1e-4
    swayed = np.where((feature == 1) & (rng.random(5000) < 0.2), 0, actions)
    assert IndependenceTest(states, swayed).p_value(feature) < 1e-5


def test_a_learner_with_memory_gets_its_regret_and_no_exploitability():
    log = logged(Smoothing(), 42, envs=2000)
    with pytest.warns(UserWarning, match="depend on more than.*no figure of a population"):
        found = karma_agents.score(log)
    assert found.estimated
    assert math.isnan(found.exploitability)
    assert_agree(found, karma_agents.score(SMOOTHING), "relative_regret")
    with pytest.raises(ValueError, match="no table, since its actions depend on more"):
        karma_agents.policy_table(log, PAPER)
    for arguments, words in [({"num_agents": 3}, "another size"), ({"start": "endowment"}, "where its episodes began")]:
        with pytest.raises(ValueError, match=words):
            karma_agents.score(log, **arguments)


def test_a_regret_among_others_than_nash_says_so():
    log = logged(Smoothing(), 42, envs=2000, population=RULES["all_in"])
    with pytest.warns(UserWarning, match="not of one table|which is no equilibrium") as caught:
        found = karma_agents.score(log)
    assert (len(caught), found.certified) == (2, False)
    returns = log.reward.reshape(2000, 42) @ 0.8 ** np.arange(42)
    assert found.value == pytest.approx(returns.mean(), abs=4 * returns.std() / math.sqrt(2000))


def test_a_learner_with_memory_among_few_agents_gets_its_regret():
    nash = kg.solve(PAPER, num_agents=2)
    with pytest.warns(UserWarning, match="not of one table|short"):
        found = karma_agents.score(logged(Smoothing(), 42, envs=8000, population=nash))
    assert (found.num_agents, found.certified) == (2, True)
    assert found.value + found.regret == pytest.approx(kg.evaluate(nash.policy, nash).best_value)


@pytest.mark.parametrize(("start", "envs", "steps"), [("steady_state", 1, 200), ("endowment", 4, 42)])
def test_self_play_with_memory_gives_the_exploitability_of_playing_it(start, envs, steps):
    with pytest.warns(UserWarning, match="no regret among Nash"):
        found = karma_agents.score(logged(Smoothing(), steps, 2000, envs), start=start)
    assert (found.num_agents, found.stationary) == (None, True)
    assert math.isnan(found.regret)
    assert_agree(found, karma_agents.score(SMOOTHING, start=start), "relative_exploitability")


@pytest.mark.parametrize("start", ["steady_state", "endowment"])
def test_a_table_that_claims_memory_is_played_to_its_exact_figures(start):
    game = PAPER.replace(types=[{"discount": 0.6, "urgency": [0.7, 0.3]}, {"discount": 0.8, "urgency": [0.4, 0.6]}])

    def halving(seen):
        return seen[:, 0] * ((seen[:, 1] + 1) // 2)

    found = karma_agents.score(karma_agents.Agent(lambda seen, _: (halving(seen), 0), memory=True), game, start=start)
    exact = karma_agents.score(halving, game, start=start)
    assert_agree(found, exact, "relative_regret")
    assert_agree(found, exact, "relative_exploitability")
    for name in ("mean_cost", "efficiency", "karma_distance"):
        assert getattr(found, name) == pytest.approx(getattr(exact, name), rel=0.02, abs=0.01)


def test_few_agents_with_memory_get_their_cost_and_values():
    log = logged(Smoothing(), 400, 3, 100)
    with pytest.warns(UserWarning, match="the cost alone"):
        found = karma_agents.score_population(log)
    cost = -log.reward[log.epoch >= 200].mean()
    assert found.mean_cost == pytest.approx(cost, rel=1e-5)
    assert found.values["agent_1"] == pytest.approx(-5 * cost, abs=2 * found.value_margins["agent_1"])
    assert math.isnan(found.exploitability)


def test_agents_that_differ_get_their_own_tables():
    first, second = playing(NOISY), playing(RULES["all_in"])
    log = logged(lambda seen, step: np.column_stack([first(seen[:, 0], 0), second(seen[:, 1], 0)]), 200, 2, 200)
    found = karma_agents.score_population(log)
    exact = karma_agents.score_population({"agent_0": NOISY, "agent_1": RULES["all_in"]}, finite=True)
    for name, regret in exact.regrets.items():
        assert found.regrets[name] == pytest.approx(regret, abs=2 * found.regret_margins[name])
    with pytest.warns(UserWarning, match="different tables"):
        assert karma_agents.score(log).exploitability == found.exploitability
    alone = karma_agents.score(log.of_agent(1))
    assert alone.regret == pytest.approx(karma_agents.score(RULES["all_in"], num_agents=2).regret)


def test_play_that_drifts_is_not_taken_for_a_table():
    early, late = playing(RULES["random"]), playing(NOISY)
    log = logged(lambda seen, step: (early if step < 150 else late)(seen, step), 305, envs=300, max_episode_steps=50)
    with pytest.warns(UserWarning, match="drift over time|short"):
        assert not karma_agents.score(log).stationary


def test_an_agent_that_sees_its_rival_is_not_taken_for_a_table():
    log = logged(lambda seen, step: (seen[..., 0] * (1 + seen[:, ::-1, 0])).astype(int), 100, 2, 50)
    assert "depend on more" in LoggedPlay(log).why_no_table


def test_states_that_were_never_visited_are_flagged_where_they_matter():
    """Nobody bids, so everyone keeps 6, and the log says nothing of what they would do when richer."""
    log = logged(lambda seen, step: np.zeros(seen.shape[:2], int), 100, 2, 10)
    with pytest.warns(kg.ConvergenceWarning, match="never visits"):
        assert not karma_agents.score(log).settled


def test_a_short_log_says_how_much_more_it_needs():
    with pytest.raises(ValueError, match=r"has 400 agent-steps.*Log at least 600 more"):
        karma_agents.score(logged(playing(NOISY), 40, envs=10, folder="tiny"))
    with pytest.raises(ValueError, match=r"has 10 episodes.*Log at least 20 more"):
        karma_agents.score(logged(Smoothing(), 1000, envs=10, folder="long"))
    with pytest.warns(UserWarning, match="short: .* needs about [0-9,]+ more agent-steps|not of one table") as caught:
        karma_agents.score(logged(Smoothing(), 100, envs=30, folder="few", population=kg.solve(PAPER, num_agents=2)))
    assert len(caught) == 2


def test_episodes_from_one_seed_count_once():
    for _ in range(3):
        log = logged(playing(NOISY), 100, envs=300)
    with pytest.warns(UserWarning, match="600 of the log's 900 episodes repeat"):
        assert not karma_agents.score(log).estimated


def test_a_log_is_scored_in_its_own_game_by_every_route(capsys):
    game = PAPER.replace(mean_karma=3)
    log = logged(playing(karma_agents.heuristics(game)["halving"], game), 50, 2, 30, game=game)
    log.to_csv("play.csv")
    found = karma_agents.score(log)
    assert found.num_agents == 2
    assert karma_experiments.compare({"mine": log})["mine"] == found
    assert karma_agents.score("play.csv", game) == found
    for arguments in (["play"], ["play.csv", "--with", "mean_karma=3"]):
        (row,) = [row for row in run_json(capsys, "evaluate", *arguments)["ranking"] if row["bidder"] == "play"]
        assert (row["num_agents"], row["exploitability"]) == (2, found.exploitability)
    with pytest.raises(ValueError, match="another game"):
        karma_agents.score(log, "paper")
    with pytest.warns(UserWarning, match="mean balance is 3|never visits"):
        assert not karma_agents.score("play.csv", "paper").known_game
    assert "does not hold its game" in failure("evaluate", "play.csv")


def test_the_command_takes_a_generated_game_first(capsys):
    assert run_json(capsys, "evaluate", "random_1003", "halving")["game"]["name"] == "random_1003"
