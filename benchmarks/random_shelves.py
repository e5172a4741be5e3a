"""Seeded random shelves, as the plain dicts of valid problem files."""

import math
from random import Random
from typing import Any

Table = dict[str, Any]
_WEEK = (0.9, 0.8, 0.85, 1.0, 1.3, 1.5, 0.65)


def small_shelf(seed: int) -> Table:
    """A shelf that brute force can solve, with no care that it makes a profit."""
    random = Random(f"small shelf {seed}")
    dist = random.choices(("poisson", "negbin", "tabulated", "spread"), (3, 4, 1, 4))[0]
    whole, money = dist != "spread", 10 ** random.uniform(-1, 2)
    life, lead = random.choice([(1, 0), (1, 1), (2, 0), (2, 1), (2, 1), (2, 2), (3, 0), (3, 1)])
    mean = random.uniform(0.3, 2.5) if whole else 10 ** random.uniform(-1, 3)
    shelf: Table = {"formulation": "shelf", "shelf_life": life, "lead_time": lead}
    shelf |= {"oldest_first": random.choice((0, 1, random.random(), random.random()))}
    shelf |= {"price": money, "unit_cost": money * random.uniform(0.1, 0.8)}
    shelf["max_order"] = random.randint(4, 7) if whole else mean * random.uniform(1.5, 3)
    options = {
        "holding_cost": money * random.uniform(0, 0.1),
        "shortage_cost": money * random.uniform(0, 1),
        "salvage_value": shelf["unit_cost"] * random.uniform(-1, 0.7),
        "order_cost": money * mean * random.uniform(0, 0.3),
        "horizon": random.choice((1, 2, 5, 9)),
        "discount": random.choice((0.8, 0.95, 0.99)),
    }
    if whole:
        options |= {"case_size": random.randint(1, 3), "min_order": random.randint(1, 3)}
        options["initial_stock"] = [random.randint(0, 8) for _ in range(life + lead - 1)]
    shelf |= {key: value for key, value in options.items() if random.random() < 0.35}
    week = [
        random.uniform(0.5, 1.4)
        for _ in range(random.choice((1, 1, 2, 3, 7) if life < 3 else (1, 2)))
    ]
    if len(week) > 1 and random.random() < 0.5:
        shelf["order_days"] = [True, *(random.random() < 0.6 for _ in week[1:])]
    means = [mean * day for day in week]
    if dist == "tabulated":
        weights = [random.random() ** 2 for _ in range(random.randint(2, 7))]
        shelf["demand"] = {
            "noise": {"dist": dist, "probabilities": [w / sum(weights) for w in weights]}
        }
    else:
        noise: Table = {"dist": dist} | (
            {"dispersion": random.uniform(0.02, 0.3)} if dist == "negbin" else {}
        )
        if not whole:
            spread = random.choice(({"cv": 1.0}, {"sd": mean}))
            noise = {
                "dist": random.choice(("normal", "gamma", "lognormal", "uniform", "truncnorm"))
            }
            noise |= {key: size * random.uniform(0.2, 0.5) for key, size in spread.items()}
        shelf["demand"] = {"intercept": means, "noise": noise}
        if random.random() < 0.3:
            shelf["price"] = [money, 1.25 * money]
            scales = [math.e**2 * day for day in means]
            shelf["demand"] = {
                "form": "exponential",
                "scale": scales,
                "rate": 2 / money,
                "noise": noise,
            }
    if random.random() < 0.6:
        shelf["sticker"] = {
            "days": random.randint(1, life),
            "discounts": [0, *sorted(random.sample((0.1, 0.2, 0.3, 0.5), random.randint(1, 2)))],
            "switch": random.uniform(0, 3),
            "extra": random.uniform(0, 2) * (dist != "tabulated"),
        }
    return shelf


def shop_shelf(seed: int) -> Table:
    """A shelf such as a grocer has: a life of 3 to 10 days, and 1 to 60 customers a day."""
    random = Random(f"shop shelf {seed}")
    life, mean = random.randint(3, 10), math.exp(random.uniform(0, math.log(60)))
    price = round(random.uniform(1, 8), 2)
    shelf: Table = {"formulation": "shelf", "shelf_life": life, "price": price}
    shelf |= {"lead_time": random.choice((0, 1, 1, 1, 2, 2, 3))}
    shelf |= {"oldest_first": round(random.uniform(0.1, 0.9), 2)}
    shelf |= {"unit_cost": round(price * random.uniform(0.4, 0.75), 2)}
    shelf["case_size"] = random.choice(
        [n for n in (1, 2, 4, 6, 8, 12) if n <= max(mean * life / 3, 1)]
    )
    options = {
        "shortage_cost": round(price * random.uniform(0, 0.4), 2),
        "holding_cost": round(price * 0.003, 4),
        "order_cost": round(price * mean * random.uniform(0.01, 0.15), 2),
        "order_days": random.choice(([True] * 6 + [False], [True, False] * 3 + [False])),
    }
    shelf |= {key: value for key, value in options.items() if random.random() < 0.35}
    noise = random.choice(
        (
            {"dist": "poisson"},
            {"dist": "negbin", "dispersion": round(random.uniform(0.03, 0.25), 2)},
        )
    )
    week = [round(mean * day, 2) for day in _WEEK] if random.random() < 0.6 else round(mean, 2)
    shelf["demand"] = {"intercept": week, "noise": noise}
    if random.random() < 0.6:
        shelf["sticker"] = {"days": random.randint(1, 2), "discounts": [0, 0.15, 0.3, 0.5]}
        shelf["sticker"] |= {
            "switch": round(random.uniform(1, 2.5), 1),
            "extra": round(random.uniform(0, 1), 1),
        }
    return shelf
