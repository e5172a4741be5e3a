"""Seeded random problems, as the plain dicts of valid problem files, small enough to enumerate.

No care is taken to meet the thesis's assumptions: prices and penalties may rise with age, a
product may lose money, and noise may be absent or larger than the mean.
"""

import math
from dataclasses import dataclass
from random import Random
from typing import Any

from benchmarks.random_shelves import small_shelf

Table = dict[str, Any]

FORMS = ("linear", "exponential", "elastic", "logit")
SPREADS = ("normal", "truncnorm", "uniform", "gamma", "lognormal")
COUNTS = ("poisson", "negbin")
NOISES = (*SPREADS, "empirical", *COUNTS)


def random_problem(seed: int) -> Table:
    """The problem of this seed, which is the same on every machine. Below zero it is a shelf."""
    if seed < 0:
        return small_shelf(-seed)
    random = Random(seed)
    whole = random.random() < 0.2
    money = 1.0 if random.random() < 0.3 else 10 ** random.uniform(-4, 6)
    quantity = 100.0 if random.random() < 0.3 else 10 ** random.uniform(-4, 6)
    if whole:
        quantity = math.exp(random.uniform(math.log(0.5), math.log(60)))
    maker = _Maker(random, money, quantity, whole, orderly=random.random() < 0.5)
    family = random.choices(("markdown", "substitution", "allocation"), (35, 40, 25))[0]
    problem = {"formulation": family}
    problem |= maker.maybe(0.4, discount=random.choice((0.5, 0.8, 0.9, 0.95, 0.99)))
    problem |= maker.maybe(0.3, floor_demand=False)
    return _rounded(getattr(maker, family)(problem))


@dataclass
class _Maker:
    """Prices are near `money` and mean demands near `quantity`; `orderly` ones fall with age."""

    random: Random
    money: float
    quantity: float
    whole: bool
    orderly: bool
    rungs_only: bool = False

    def maybe(self, chance: float, **keys: Any) -> Table:
        return keys if self.random.random() < chance else {}

    def markdown(self, problem: Table) -> Table:
        ages = self.random.choice((1, 2, 2, 2, 3, 3, 4, 5))
        return self._with_costs(problem, self._ages(ages, switching=False))

    def allocation(self, problem: Table) -> Table:
        count = self.random.choice((1, 2, 2, 3, 3, 4, 5))
        levels = [self.random.uniform(0.4, 2.5) for _ in range(count)]
        periods = [self._market(x) for x in (sorted(levels) if self.orderly else levels)]
        return problem | {"capacity": self._stock(count), "periods": periods}

    def substitution(self, problem: Table) -> Table:
        random = self.random
        count = random.choices((1, 2, 3, 4, 6), (4, 72, 18, 4, 2))[0]
        horizon = random.choice((1, 1, 2, 3, 4, 6) if count < 3 else (1, 1, 1, 2, 3))
        horizon = 1 if count > 4 else horizon
        switching = count > 1 and random.random() < 0.75
        # These are the long-lived products that the brute force can take.
        if count > 3 or (count == 3 and horizon > 1 and not self.whole):
            switching = False
        elif count == 3 and horizon > 1:
            self.quantity, self.rungs_only = min(self.quantity, 4.0), True
        problem = problem | {"horizon": horizon}
        problem |= self.maybe(0.75, initial_stock=[self._stock(1) for _ in range(count - 1)])
        problem = self._with_costs(problem, self._ages(count, switching))
        if count == 2 and horizon > 1 and random.random() < 0.12:
            problem["horizon"] = "infinite"
        elif horizon > 1 and random.random() < 0.35:
            self._vary_by_period(problem)
        return problem

    def _vary_by_period(self, problem: Table) -> None:
        # Each number only rises, which keeps some price allowed and salvage below cost.
        places = [(problem, "unit_cost"), (problem, "holding_cost")]
        for age in problem["ages"]:
            places += [(age["demand"], key) for key in ("intercept", "scale", "market")]
            places += [(age, "shortage_cost"), (age["demand"]["noise"], "sd")]
        for table, key in places:
            if table.get(key, 0) > 0 and self.random.random() < 0.5:
                length = self.random.choice((2, 3, 7))
                table[key] = [table[key] * self.random.uniform(1, 1.6) for _ in range(length)]

    def _stock(self, periods: int) -> float:
        share = self.random.choices((0, 0.05, 0.5, 1, 2.5), (8, 7, 45, 30, 10))[0]
        units = self.quantity * periods * share * self.random.uniform(0.5, 1.5)
        return round(units) if self.whole else units

    def _with_costs(self, problem: Table, ages: list[Table]) -> Table:
        random = self.random
        dear = random.random() < 0.08
        cost = self.money * (random.uniform(1, 3) if dear else random.uniform(0.05, 0.7))
        problem = problem | {"unit_cost": cost}
        problem |= self.maybe(0.7, holding_cost=cost * random.uniform(0, 0.3))
        problem |= self.maybe(0.4, salvage_value=cost * random.uniform(-0.5, 0.9))
        problem |= self.maybe(0.45, shortage="backup")
        penalties = [cost * random.uniform(0.2, 3) for _ in ages]
        if self.orderly:
            penalties = sorted((cost + penalty for penalty in penalties), reverse=True)
        chance = 0.95 if "shortage" in problem else 0.6
        for age, penalty in zip(ages, penalties, strict=True):
            age |= self.maybe(chance, shortage_cost=penalty)
        return problem | {"ages": ages}

    def _ages(self, count: int, switching: bool) -> list[Table]:
        random = self.random
        levels = [0.75**age if self.orderly else random.uniform(0.4, 1.5) for age in range(count)]
        ages = [
            self._market(level, "linear" if switching and random.random() < 0.85 else None)
            for level in levels
        ]
        for index, age in enumerate(ages if switching else ()):
            demand = age["demand"]
            for key, other in (("from_newer", index - 1), ("from_older", index + 1)):
                if "slope" in demand and 0 <= other < count and random.random() < 0.85:
                    share = random.uniform(0.05, 0.5 if self.orderly else 1.3)
                    demand[key] = share * demand["slope"]
                    # Less than the neighbour sends over at 0.3 of its level.
                    demand["intercept"] -= 0.25 * demand[key] * levels[other] * self.money
        return ages

    def _market(self, level: float, form: str | None = None) -> Table:
        price = level * self.money
        mean = self.quantity * self.random.uniform(0.3, 1.5)
        form = form or self.random.choices(FORMS, (46, 18, 18, 18))[0]
        demand = self._mean(form, price, mean) | {"noise": self._noise(mean)}
        return {"price": self._prices(price, form), "demand": demand}

    def _prices(self, level: float, form: str) -> Any:
        """Allowed prices, one of them between 0.3 and 1 times `level`."""
        random = self.random
        # Elastic demand soars at low prices, past what can be enumerated in whole units.
        low = level * random.uniform(0.65 if form == "elastic" and self.whole else 0.3, 0.95)
        high = level * random.uniform(1.05, 2.5)
        weights = (15, 0, 0, 85) if self.rungs_only else (12, 53, 15, 20)
        kind = random.choices(("fixed", "range", "stepped", "ladder"), weights)[0]
        if kind == "fixed":
            return level
        if kind == "ladder":
            more = random.randint(1, 3 if self.rungs_only else 6)
            return [low, *sorted(random.uniform(low, high) for _ in range(more))]
        if kind == "range" and form != "elastic" and random.random() < 0.12:
            return {"min": 0.0, "max": 3 * high}
        step = {"step": (high - low) / random.uniform(2, 40)} if kind == "stepped" else {}
        return {"min": low, "max": high} | step

    def _mean(self, form: str, price: float, mean: float) -> Table:
        """A curve through (`price`, `mean`)."""
        elasticity = self.random.uniform(0.3, 3.5)
        if form == "linear":
            if self.random.random() < 0.05:
                return {"intercept": mean}
            return {"intercept": mean * (1 + elasticity), "slope": mean * elasticity / price}
        if form == "exponential":
            return {"form": form, "scale": mean * math.exp(elasticity), "rate": elasticity / price}
        if form == "elastic":
            # A problem file takes no number above 1e15.
            while mean * price**elasticity > 1e14:
                elasticity *= 0.9
            elasticity = round(elasticity, 2)
            return {"form": form, "scale": mean * price**elasticity, "elasticity": elasticity}
        midpoint, spread = price * self.random.uniform(0.9, 1.4), price * 0.25 / elasticity
        market = mean * (1 + math.exp((price - midpoint) / spread))
        return {"form": form, "market": market, "midpoint": midpoint, "spread": spread}

    def _noise(self, mean: float) -> Table:
        random = self.random
        if self.whole:
            if random.random() < 0.6:
                return {"dist": "poisson"}
            return {"dist": "negbin", "dispersion": random.uniform(0.02, 0.5)}
        sizes = (0.0, 0.002, random.uniform(0.02, 0.4), random.uniform(0.4, 1.1))
        size = random.choices(sizes, (6, 7, 75, 12))[0]
        dist = random.choice((*SPREADS, "empirical"))
        if dist == "empirical":
            count = random.choice((2, 5, 12, 40, 150))
            values = [mean * size * (random.gammavariate(4, 0.5) - 2) for _ in range(count)]
            return {"dist": dist, "values": values}
        additive, mixed = {"sd": size * mean}, {"sd": size * mean / 2, "cv": size / 2}
        return {"dist": dist} | random.choices((additive, {"cv": size}, mixed), (50, 30, 20))[0]


def _rounded(data: Any) -> Any:
    """Four figures, as a person would write them."""
    if isinstance(data, dict):
        return {key: _rounded(entry) for key, entry in data.items()}
    if isinstance(data, list):
        return [_rounded(entry) for entry in data]
    return float(f"{data:.4g}") if isinstance(data, float) else data
