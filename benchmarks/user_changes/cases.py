"""Seeded descriptions of changed models: a changed newsvendor, or a stock that is carried over."""

from random import Random
from typing import Any

Case = dict[str, Any]


def random_case(seed: int) -> Case:
    """The case of this seed, which is the same on every machine."""
    random = Random(seed)
    counts = random.random() < 0.5
    mean = round(random.uniform(3, 9), 1) if counts else random.choice((12.0, 20.0, 40.0))
    case: Case = {
        "kind": random.choice(("newsvendor", "stock")),
        "mean": mean,
        "noise": random.choice(("poisson", "negbin") if counts else ("normal", "uniform", "gamma")),
        "cv": round(random.uniform(0.1, 0.3), 2),
        "counts": counts,
        "price": random.choice((5.0, 6.0, 8.0)),
        "cost": random.choice((1.0, 2.0, 2.5)),
    }
    # Mean demand falls by this share of itself for each share by which the price rises.
    case["elasticity"] = round(random.uniform(0.8, 1.6), 1)
    case["prices"] = random.choices(("fixed", "ladder", "range"), (5, 3, 2))[0]
    if case["kind"] == "stock" and case["prices"] == "range":
        case["prices"] = "ladder"
    changes = _order_rules(random, mean) | (
        _newsvendor if case["kind"] == "newsvendor" else _stock
    )(random, case)
    wanted = random.sample(sorted(changes), random.choice((1, 2, 2, 3)))
    case |= {key: changes[key] for key in wanted}
    return _without_conflicts(case | (_horizon(random, mean) if case["kind"] == "stock" else {}))


def _order_rules(random: Random, mean: float) -> Case:
    def units(low: float, high: float) -> int:
        return max(round(mean * random.uniform(low, high)), 2)

    return {
        "cap": units(0.6, 1.6),
        "gap": (units(0.3, 0.8), units(1.3, 2.0) + 1),
        "sizes": sorted({0, *(units(0.3, 2.5) for _ in range(4))}),
        "case_size": units(0.15, 0.8),
        "endless_cases": units(0.15, 0.8),
        "order_cost": round(mean * random.uniform(0.3, 2), 1),
        "trucks": (units(0.3, 0.9), round(mean * random.uniform(0.1, 0.4), 1)),
        "service": random.choice((0.7, 0.85, 0.95)),
        "emergency": (round(random.uniform(3, 4.5), 1), units(0.1, 0.5)),
        "random_cost": round(random.uniform(0.1, 0.9), 1),
    }


def _newsvendor(random: Random, case: Case) -> Case:
    return {
        "yield": (random.choice((4, 8, 20)), 2),
        "outlet": (round(random.uniform(0.5, 0.95) * case["cost"], 2), round(2 / case["mean"], 3)),
        "cvar": (random.choice((0.1, 0.3, 0.5)), random.choice((0.3, 0.6))),
        "fill_rate": random.choice((0.9, 0.97)),
    }


def _stock(random: Random, case: Case) -> Case:
    return {
        "backlog": round(random.uniform(0.5, 3), 1),
        "regimes": (round(random.uniform(1.3, 2), 1), random.choice((0.6, 0.9))),
        "survives": random.choice((0.5, 0.8)),
        "narrow": True,
        "discount": random.choice((0.7, 0.95)),
    }


def _horizon(random: Random, mean: float) -> Case:
    start = round(mean * random.choice((0, 0, 0.5, 2)))
    return {
        "horizon": random.choice((2, 3, 4)),
        "start": start,
        "holding": random.choice((0.05, 0.3)),
    }


def _without_conflicts(case: Case) -> Case:
    """Drop what would make the case infeasible, or mean two things at once."""
    domains = [key for key in ("sizes", "case_size", "endless_cases") if key in case]
    dropped: list[str] = [*domains[1:]]
    if case.keys() & {"cap", "sizes", "yield"}:
        dropped += ["service", "fill_rate"]
    if "backlog" in case:
        dropped += ["survives", "emergency"]
    if "cvar" in case:
        dropped += ["random_cost", "emergency", "outlet"]
    return {key: value for key, value in case.items() if key not in dropped}
