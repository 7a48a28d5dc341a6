"""An economy of a few agents by plain loops over the whole joint state, written from the manual's wording of the rules.

It shares no code with the package but the game's settings. Each step yields pairs of a chance and a result.
"""

import math
from collections import defaultdict
from functools import cache
from itertools import combinations, permutations, product

import numpy as np

LOST, WON, IDLE = range(3)


def rounded(amount):
    low = math.floor(amount + 1e-12)
    return [(chance, whole) for chance, whole in ((low + 1 - amount, low), (amount - low, low + 1)) if chance > 1e-9]


def jointly(parts):
    """Independent draws, as one."""
    for draws in product(*parts):
        yield math.prod(chance for chance, _ in draws), tuple(result for _, result in draws)


def evenly(items):
    items = list(items)
    return [(1 / len(items), item) for item in items]


def shared_equally(amount, takers, agents):
    each, rest = divmod(amount, len(takers))
    for chance, lucky in evenly(combinations(takers, rest)):
        yield chance, np.array([each * (agent in takers) + (agent in lucky) for agent in range(agents)])


def raffled(prizes, takers, agents):
    for chance, winners in evenly(product(takers, repeat=len(prizes))):
        yield chance, np.bincount(np.array(winners, dtype=int), prizes, agents).astype(int)


class PlainEconomy:
    def __init__(self, game, types):
        self.game = game
        self.types = types
        self.agents = len(types)
        self.everyone = list(range(self.agents))
        self.costs = game.costs
        self.urgency_transitions = game.urgency_transitions
        self.epoch = cache(self._epoch)

    def groups(self):
        auction = self.game.auction
        if auction.matching != "random":
            for chance, edges in evenly(permutations(auction.matching)):
                pairs = []
                for edge in edges:
                    if not any(agent in pair for agent in edge for pair in pairs):
                        pairs.append(edge)
                for coins, seated in jointly([evenly(permutations(pair)) for pair in pairs]):
                    yield chance * coins, seated
            return
        for chance, order in evenly(permutations(self.everyone)):
            if auction.participants == "all":
                for odds, size in rounded(auction.participation * self.agents):
                    yield chance * odds, [order[:size]] if size else []
                continue
            size = auction.participants
            for odds, count in rounded(min(auction.participation * self.agents / size, self.agents // size)):
                yield chance * odds, [order[size * group : size * (group + 1)] for group in range(count)]

    def auction(self, group, bids, karma):
        """The winners, and the change in every balance."""
        rules = self.game.auction
        places = rounded(rules.capacity * len(group)) if rules.capacity else [(1, rules.winners)]
        admissions = jointly([rounded(min(max(bids[agent] + 1 - rules.min_bid, 0), 1)) for agent in group])
        for (odds, count), (chance, admitted) in product(places, list(admissions)):
            ranked = sorted(group, key=lambda agent: (-bids[agent], -admitted[group.index(agent)]))
            winners = [agent for agent in ranked[:count] if admitted[group.index(agent)]]
            losers = [agent for agent in group if agent not in winners]
            runner_up = bids[ranked[count]] if count < len(group) else 0
            for luck, paid in jointly([rounded(self.price(bids[agent], runner_up)) for agent in winners]):
                change = -np.bincount(np.array(winners, dtype=int), paid, self.agents).astype(int)
                if rules.receiver != "peer":
                    yield odds * chance * luck, (winners, change)
                    continue
                if self.game.currency.excess == "unpaid":
                    change = np.maximum(change, karma[losers[0]] - self.game.currency.cap)
                for taxed, amount in rounded(-change.sum() * (1 - self.game.currency.payment_tax)):
                    for split, shares in shared_equally(amount, losers, self.agents):
                        yield odds * chance * luck * taxed * split, (winners, change + shares)

    def price(self, bid, runner_up):
        payment = self.game.auction.payment
        if callable(payment):
            return float(payment(np.array([[bid]]), np.array([[True]]))[0, 0])
        return {"own_bid": bid, "second_bid": runner_up, "difference": bid - runner_up}[payment]

    def in_groups(self, bids, karma):
        """Outcomes, delays, and the changes in balances by auctions and by posted prices."""
        for chance, groups in self.groups():
            for odds, results in jointly([list(self.auction(group, bids, karma)) for group in groups]):
                outcomes = np.full(self.agents, IDLE)
                for group, (winners, _) in zip(groups, results, strict=True):
                    outcomes[list(group)] = LOST
                    outcomes[winners] = WON
                change = sum((change for _, change in results), np.zeros(self.agents, dtype=int))
                yield chance * odds, (outcomes, np.ones(self.agents), change, 0)

    def on_roads(self, actions):
        options = self.game.options
        bids, taken = np.divmod(actions, len(options))
        leaving = jointly([rounded(self.game.auction.participation)] * self.agents)
        rooms = jointly([rounded((option.capacity or 0) * self.agents) for option in options])
        for (a, away), (b, room), (c, order) in product(leaving, rooms, evenly(permutations(self.everyone))):
            outcomes = np.full(self.agents, IDLE)
            delays = np.zeros(self.agents)
            change, prices = np.zeros((2, self.agents), dtype=int)
            for number, option in enumerate(options):
                users = sorted((each for each in order if away[each] and taken[each] == number), key=lambda e: -bids[e])
                winners, others = users[: room[number]], users[room[number] :]
                road = option.delay
                crowding = (len(others) / self.agents / road.capacity) ** road.power
                outcomes[winners], delays[winners], change[winners] = WON, road.free_flow, -bids[winners]
                outcomes[others], delays[others] = LOST, road.free_flow * (1 + road.alpha * crowding)
                prices[users] = -(option.price or 0)
            yield a * b * c, (outcomes, delays, change, prices)

    def overflow(self, change):
        receiver = self.game.auction.receiver
        if receiver == "system":
            return [(1, 0)]
        if receiver == "lottery":
            return raffled(-change[change < 0], self.everyone, self.agents)
        if receiver == "society_weighted":
            first, second = (self.game.types[kind].weight for kind in self.types)
            shares = rounded(-change.sum() * first / (first + second))
            return [(chance, np.array([share, -change.sum() - share])) for chance, share in shares]
        return shared_equally(-change.sum(), self.everyone, self.agents)

    def closed(self, karma):
        currency = self.game.currency
        for chance, aged in jointly([rounded(each * (1 - currency.expiry) + currency.minting) for each in karma]):
            for odds, kept in jointly([rounded(each * (1 - currency.property_tax)) for each in aged]):
                for luck, final in self.paid_out(np.array(kept), sum(aged) - sum(kept)):
                    yield chance * odds * luck, tuple(final.tolist())

    def paid_out(self, karma, amount):
        cap = self.game.currency.cap or 10**6
        amount += np.maximum(karma - cap, 0).sum()
        karma = np.minimum(karma, cap)
        takers = [agent for agent in self.everyone if karma[agent] < cap]
        if not amount or not takers:
            yield 1, karma
            return
        if self.game.currency.payout == "lottery":
            rounds = raffled([1] * amount, takers, self.agents)
        else:
            rounds = shared_equally(min(amount, len(takers)), takers, self.agents)
        for chance, shares in rounds:
            for odds, final in self.paid_out(karma + shares, amount - shares.sum()):
                yield chance * odds, final

    def _epoch(self, karma, actions):
        """By (next balances, outcomes): the chance, and each agent's delay times that chance."""
        found = defaultdict(lambda: np.zeros(1 + self.agents))
        played = self.on_roads(np.array(actions)) if self.game.options else self.in_groups(actions, karma)
        for chance, (outcomes, delays, change, prices) in played:
            for odds, shares in self.overflow(change):
                for luck, final in self.closed(karma + change + prices + shares):
                    found[final, tuple(outcomes.tolist())] += chance * odds * luck * np.append(1, delays)
        return found

    def allowed(self, balance):
        count = self.game.num_options
        needs = [
            bid if option is None or option.capacity else max(option.price, 0) if bid == 0 else math.inf
            for bid in range(self.game.num_actions // count)
            for option in self.game.options or [None]
        ]
        return [action for action, least in enumerate(needs) if least <= balance]


def row_of(table, agent, urgency, karma):
    """The chances of the agent's actions, where everyone has these urgencies and balances."""
    return table(urgency[agent], karma, agent) if callable(table) else table[urgency[agent], karma[agent]]


class PlainProblem:
    """The decision problem of `agent` on all states `(balances, urgencies)`, while agent i plays `tables[i]`.

    A table is `[urgency, karma, action]`, and takes only actions that can be afforded. For an agent who sees every
    balance, it is a function from its urgency, all the balances and its own number to one such row.
    """

    def __init__(self, game, types, tables, agent):
        self.economy = economy = PlainEconomy(game, types)
        self.tables = tables
        self.agent = agent
        self.discount = game.discounts[types[agent]]
        self.urgencies = list(product(range(game.num_urgencies), repeat=len(types)))
        self.balances = []
        first = [
            (chance, self.number(tuple(karma.tolist())))
            for chance, karma in shared_equally(round(game.mean_karma * len(types)), economy.everyone, len(types))
        ]
        # A branch is (balances, urgencies, own action, chance, reward × chance, next balances, outcomes).
        self.branches = [branch for karma in self.balances for branch in self.branches_from(karma)]
        self.start = np.zeros((len(self.balances), len(self.urgencies)))
        for chance, number in first:
            self.start[number] += chance * self.chances(game.initial_urgency[types])
        self.first_urgency = self.chances(game.initial_urgency[types])

        shape = (*self.start.shape, game.num_actions)
        self.rewards = np.zeros(shape)
        self.transitions = np.zeros((*shape, *self.start.shape))
        for here, urgency, action, chance, reward, there, outcomes in self.branches:
            self.rewards[here, urgency, action] += reward
            self.transitions[here, urgency, action, there] += chance * self.next_urgency(urgency, outcomes)

    def number(self, karma):
        if karma not in self.balances:
            self.balances.append(karma)
        return self.balances.index(karma)

    def chances(self, rows):
        return np.array(
            [math.prod(row[level] for row, level in zip(rows, each, strict=True)) for each in self.urgencies]
        )

    @cache  # noqa: B019
    def next_urgency(self, urgency, outcomes):
        economy = self.economy
        return self.chances(economy.urgency_transitions[economy.types, outcomes, self.urgencies[urgency]])

    def branches_from(self, karma):
        economy, agent = self.economy, self.agent
        for number, urgency in enumerate(self.urgencies):
            choices = [
                [
                    (1 if other == agent else row_of(table, other, urgency, karma)[a], a)
                    for a in economy.allowed(karma[other])
                ]
                for other, table in enumerate(self.tables)
            ]
            for chance, actions in jointly(choices):
                for (final, outcomes), (odds, *delays) in economy.epoch(karma, actions).items():
                    cost = economy.costs[economy.types[agent], outcomes[agent], urgency[agent]]
                    reward = -chance * cost * delays[agent]
                    yield (
                        self.number(karma),
                        number,
                        actions[agent],
                        chance * odds,
                        reward,
                        self.number(final),
                        outcomes,
                    )

    def chain(self, table):
        own = np.array([[row_of(table, self.agent, u, k) for u in self.urgencies] for k in self.balances])
        own = own[..., : self.rewards.shape[2]]
        transitions = np.einsum("kua,kuaij->kuij", own, self.transitions[:, :, : own.shape[2]])
        rewards = (own * self.rewards[..., : own.shape[2]]).sum(axis=2)
        return transitions.reshape(self.start.size, -1), rewards.ravel()

    def value(self, table, start):
        transitions, rewards = self.chain(table)
        return start.ravel() @ np.linalg.solve(np.eye(len(rewards)) - self.discount * transitions, rewards)

    def long_run(self):
        lazy = (self.chain(self.tables[self.agent])[0] + np.eye(self.start.size)) / 2
        for _ in range(20):
            lazy = lazy @ lazy
            lazy /= lazy.sum(axis=1, keepdims=True)
        return (self.start.ravel() @ lazy).reshape(self.start.shape)

    def informed_value(self, at_rest):
        """Of the best agent who sees all balances, the last epoch's urgencies and outcomes, and its own urgency."""
        own = (
            np.array([each[self.agent] for each in self.urgencies])
            == np.arange(self.economy.game.num_urgencies)[:, None]
        )
        allowed = np.zeros(self.rewards.shape[::2], dtype=bool)
        for number, karma in enumerate(self.balances):
            allowed[number, self.economy.allowed(karma[self.agent])] = True
        here, urgency, action, chance, _, there, outcomes = zip(*self.branches, strict=True)
        beliefs, belief = np.unique(
            [*map(self.next_urgency, urgency, outcomes), self.first_urgency], axis=0, return_inverse=True
        )
        values = np.zeros((len(self.balances), len(beliefs)))
        for _ in range(round(math.log(1e-10) / math.log(self.discount))):
            action_values = self.rewards.copy()
            np.add.at(action_values, (here, urgency, action), self.discount * values[there, belief[:-1]] * chance)
            seen = np.einsum("bu,vu,kua->kbva", beliefs, own, action_values)
            values = np.where(allowed[:, None, None], seen, -np.inf).max(axis=3).sum(axis=2)
        if not at_rest:
            return self.start.sum(axis=1) @ values[:, belief[-1]]
        table, shares = self.tables[self.agent], self.long_run()
        taken = [
            row_of(table, self.agent, self.urgencies[u], self.balances[k])[a]
            for k, u, a in zip(here, urgency, action, strict=True)
        ]
        return (shares[here, urgency] * taken * chance) @ values[there, belief[:-1]]
