"""The rules that shops use for a shelf, each tuned by simulating the shelf's own model.

A rule orders up to the mean demand until the next delivery, plus a safety stock, so its level
follows a weekly pattern. Where a delivery costs money it also waits until enough is missing.
"""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sellby.algebra.numeric import dependencies, evaluate
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.methods.forward import latin_hypercube, period_weights
from sellby.methods.menus import menus
from sellby.methods.models import Models
from sellby.policies.contest import Contest
from sellby.problem.shelf import Shelf
from sellby.simulation.policy import Actions, Policy

# The prices and the safety stocks that are tried at a time, and the draws behind a projection.
_PRICES, _SAFETIES, _PROJECTED = 7, 11, 8
# A round of tuning takes about this many steps of the tape times paths.
_WORK = 3e8


class _Day:
    """One period of the model at a fixed price and discount, stepped for arrays of states."""

    def __init__(self, models: Models, number: int, price: float, discount: float) -> None:
        self.period = period = models.compiled(number)
        self._graph, names = dependencies(period.structure), period.variables.names
        self._fixed = {names.index("price[1]"): price, names.index("discount"): discount}
        self._column = names.index("order")
        self.menu = menus(period)[0][self._column]
        levels = latin_hypercube(np.random.default_rng(number), 256, len(period.noises))
        self._sample = self.drawn(levels)
        nothing = [0.0] * period.structure.stocks
        demand = self.step(nothing, 0, self._sample, [period.structure.outcomes[2]])[0]
        self.mean, self.variance = float(np.mean(demand)), float(np.var(demand))
        # A few crowds stand for all, with the first noise's values spread evenly.
        ranks = np.argsort(levels[:, 0])[128 // _PROJECTED :: 256 // _PROJECTED]
        ranks = np.random.default_rng(number).permutation(ranks)
        self.few = {n: np.broadcast_to(x, 256)[ranks] for n, x in self._sample.items()}
        self.few = {
            n: x * (np.mean(self._sample[n]) / x.mean() if x.min() >= 0 < x.mean() else 1)
            for n, x in self.few.items()
        }

    def drawn(self, levels: Floats) -> dict[int, Any]:
        """The noises' values at rows of `levels`, by step."""

        def draw(noise: int, *arguments: Any) -> Floats:
            return self.period.noises[noise].quantile(levels[:, noise], *arguments)

        steps = self._graph.draws.values()
        found = evaluate(self.period, self._graph, steps, self._fixed, draw)
        return {step: found[step] for step in steps}

    def step(self, states: Any, rungs: Any, noises: dict[int, Any], steps: Any) -> list[Any]:
        """Some steps' values, given each entry of the state and the order's place in its menu."""
        known = {**self._fixed, **noises, self._column: self.menu.values[rungs]}
        known |= {column: values[rungs] for column, values in self.menu.followers.items()}
        known |= dict(zip(self._graph.stocks, states, strict=True))
        found = evaluate(self.period, self._graph, steps, known)
        return [found[step] for step in steps]


@dataclass(frozen=True)
class ShopRule:
    """A rule, which is also a policy.

    Attributes:
        projected: Whether it counts the stock that should be left when the order arrives, and not
            all that is on hand and on order.
        price, discount: The regular price and the sticker, whatever the stock.
        safety: The safety stock, in standard deviations of the demand until the next delivery.
        trigger: How much must be missing before it orders, in periods of mean demand.
    """

    models: Models
    projected: bool
    price: float
    discount: float
    days: dict[int, _Day]
    safety: Any = 0.0
    trigger: Any = 0.0

    def day(self, period: int) -> _Day | None:
        """The model of a period, unless that is past the horizon."""
        horizon = self.models.horizon
        if period > (horizon.periods or period):
            return None
        last = period == horizon.periods
        number = period if last else (period - 1) % horizon.problem.cycle + 1
        if number not in self.days:
            self.days[number] = _Day(self.models, number, self.price, self.discount)
        return self.days[number]

    def rungs(self, period: int, states: Any) -> Any:
        """The order's place in its menu, given each entry of the state."""
        shelf = self.models.horizon.problem
        assert isinstance(shelf, Shelf)
        lead, ahead = shelf.lead_time, range(period, period + shelf.lead_time + shelf.shelf_life)
        days = [day for day in map(self.day, ahead) if day]
        menu = days[0].menu.values
        if len(menu) == 1 or len(days) <= lead:
            return np.zeros(np.shape(self.safety + sum(states, np.zeros(1))), dtype=int)
        gap = next((n for n, day in enumerate(days) if n and len(day.menu.values) > 1), len(days))
        days, stock = days[: lead + gap], sum(states, np.zeros(1))
        spread = sum(day.variance for day in days) ** 0.5 + (menu[-1] - menu[-2]) / 2
        if self.projected and lead:
            # A large crowd is so near its mean that the mean alone will do.
            few = 1 if days[0].mean > 50 or len(states) > 20 else _PROJECTED
            states = [np.asarray(entry)[..., None] for entry in states]
            for day in days[:lead]:
                crowds = {n: x if few > 1 else x.mean() for n, x in day.few.items()}
                states = day.step(states, 0, crowds, day.period.structure.transitions[0])
            stock, days = sum(states, np.zeros((1, 1))).mean(axis=-1), days[lead:]
        missing = sum(day.mean for day in days) + self.safety * spread - stock
        missing = np.where(missing > self.trigger * np.mean([day.mean for day in days]), missing, 0)
        # A minimum order is reached by rounding up, and a case by rounding to the nearest.
        middles = (menu[1:] + menu[:-1]) / 2
        middles[0] = min(middles[0], (menu[-1] - menu[-2]) / 2)
        return middles.searchsorted(missing)

    def __call__(self, period: int, stocks: Floats, /) -> Actions:
        distinct, labels = np.unique(stocks, axis=0, return_inverse=True)
        day = self.day(period)
        assert day is not None
        rungs = np.broadcast_to(self.rungs(period, list(distinct.T)), len(distinct))[labels.ravel()]
        names = day.period.variables.names
        variables = {names[column]: values[rungs] for column, values in day.menu.followers.items()}
        variables |= {"price[1]": self.price, "discount": self.discount}
        return Actions((), day.menu.values[rungs], variables=variables)


def _profits(rule: ShopRule, settings: Floats, seed: int) -> Floats:
    """The rule's profit with each row of safety and trigger, on the same noise for all."""
    horizon = rule.models.horizon
    size, lead = len(horizon.initial_stock), getattr(horizon.problem, "lead_time", 0)
    weights = period_weights(horizon, 2 * size + 6, 42)[0]
    cost = len(rule.models.compiled(1).structure.steps) * (1 + rule.projected * min(3 * lead, 14))
    paths = int(np.clip(_WORK / (cost * len(weights) * len(settings)), 16, 512))
    rule = replace(rule, safety=settings[:, :1], trigger=settings[:, 1:])
    states, total = list(horizon.initial_stock), np.zeros((len(settings), paths))
    for period, weight in enumerate(weights, start=1):
        day = rule.day(period)
        assert day is not None
        structure, random = day.period.structure, np.random.default_rng([seed, period, 1])
        noises = day.drawn(latin_hypercube(random, paths, structure.noises))
        steps = structure.outcomes[3], *structure.transitions[0]
        profit, *states = day.step(states, rule.rungs(period, states), noises, steps)
        total += weight * profit
    return total.mean(axis=1)


def _refined(rule: ShopRule, reach: float, seed: int) -> tuple[float, ShopRule]:
    """The best settings within `reach` of the rule's safety stock, and what they earn."""
    shelf = rule.models.horizon.problem
    assert isinstance(shelf, Shelf)
    triggers = [0.0]
    if any(day.order_cost for day in shelf.days):
        wide = [0.0, *np.geomspace(0.5, max(shelf.shelf_life, 1), 4)]
        triggers = (
            wide if reach > 1 else [0.7 * rule.trigger, rule.trigger, 1.3 * rule.trigger + 0.2]
        )
    # A rule that waits needs a level that is higher by about as much.
    safeties = rule.safety + reach * np.linspace(-1, 1, _SAFETIES)
    mean, variance = (np.mean([getattr(rule.day(1), name)]) for name in ("mean", "variance"))
    unit = mean / (np.sqrt(variance * (shelf.lead_time + 1)) + 0.02 * mean + shelf.case / 2 + 1e-12)
    settings = np.array(
        [(z + unit * (t - rule.trigger), t) for z, t in itertools.product(safeties, triggers)]
    )
    profits = _profits(rule, settings, seed)
    safety, trigger = settings[profits.argmax()].tolist()
    return float(profits.max()), replace(rule, safety=safety, trigger=trigger)


def _tuned(contest: Contest, projected: bool, discounts: tuple[float, ...]) -> ShopRule:
    models, seed = contest.built_in, contest.seed
    first = models.compiled(1)
    prices = menus(first)[0][first.variables.names.index("price[1]")].values
    found: dict[tuple[int, float], tuple[float, ShopRule]] = {}
    low, high, best = 0, len(prices) - 1, (0, discounts[0])

    def tried(cases: Any) -> tuple[int, float]:
        for place, discount in (case for case in cases if case not in found):
            rule = ShopRule(models, projected, float(prices[place]), discount, {}, safety=0.5)
            found[place, discount] = _refined(rule, 4.0, seed)
        return max(found, key=lambda case: found[case][0])

    while True:
        places = np.unique(np.linspace(low, high, _PRICES).round().astype(int)).tolist()
        best, step = tried((place, best[1]) for place in places), (high - low) // (_PRICES - 1)
        if len(places) == high - low + 1:
            break
        low, high = max(best[0] - step, 0), min(best[0] + step, len(prices) - 1)
    rule = found[tried((best[0], discount) for discount in discounts)][1]
    return _refined(_refined(rule, 0.8, seed)[1], 0.16, seed)[1]


def _offered(contest: Contest) -> tuple[float, ...]:
    assert isinstance(contest.problem, Shelf)
    return contest.problem.sticker.discounts


def order_up_to(contest: Contest) -> Policy:
    """The best level for all the stock on hand and on order, with the smallest sticker."""
    return _tuned(contest, False, _offered(contest)[:1])


def projected_stock(contest: Contest) -> Policy:
    """The best level for the stock expected to be left when the order arrives."""
    return _tuned(contest, True, _offered(contest)[:1])


def flat_sticker(contest: Contest) -> Policy:
    """`projected_stock`, with the best discount above zero always on the last days of life."""
    if not (discounts := tuple(filter(None, _offered(contest)))):
        fault = "policy `flat-sticker`: the shelf has no [sticker]; leave it out"
        raise InputError(f"{contest.problem.source}: {fault}")
    return _tuned(contest, True, discounts)
