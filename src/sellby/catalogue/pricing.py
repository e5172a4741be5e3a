"""One job to one answer. Both are JSON texts, so that they travel and keep."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sellby
from sellby.catalogue.products import file_digest, in_columns
from sellby.errors import InputError, SolveError
from sellby.parallel.outcome import Outcome
from sellby.problem.encoding import decoded
from sellby.problem.fit_record import AgeRecord, FitRecord, range_note
from sellby.problem.schema import Problem

if TYPE_CHECKING:
    from sellby.plans.plan import Plan

_SOURCE = "product"


def failure(reason: str) -> str:
    """The answer of a job that failed."""
    return json.dumps({"error": reason})


def answer_of(outcome: Outcome[dict[str, Any]]) -> str:
    """The answer of a job, from what became of `price`."""
    if outcome.value is None:
        return failure(_tidy(outcome.error))
    notes = dict.fromkeys([*outcome.value["notes"], *outcome.warnings])
    return json.dumps(outcome.value | {"notes": [_tidy(note) for note in notes if note]})


def load_engine() -> None:
    """Import the engine, which takes longer than many products do."""
    _ = sellby.solve


def price(job: str) -> dict[str, Any]:
    """Solve a product and price its stock."""
    fields = json.loads(job)
    if "code" not in fields:
        return _decide(fields)
    with _unchanged(Path(fields["folder"], fields["problem"]["formulation"]), fields["code"]):
        return _decide(fields)


@contextmanager
def _unchanged(path: Path, digest: str) -> Iterator[None]:
    """Refuse an answer unless the file had this digest for the whole of the block."""
    edited = InputError(f"`formulation`: {path.name} was edited during the run; run it again")
    if file_digest(path) != digest:
        raise edited
    written = os.stat(path).st_mtime_ns
    yield
    if file_digest(path) != digest or os.stat(path).st_mtime_ns != written:
        raise edited


def _tidy(message: str) -> str:
    return in_columns(message.removeprefix(f"{_SOURCE}: "))


def _decide(job: Mapping[str, Any]) -> dict[str, Any]:
    from sellby.modelling.loading import family_of

    problem = Problem.from_dict(
        decoded(job["problem"]), source=_SOURCE, folder=Path(job.get("folder", ""))
    )
    family = family_of(problem)
    stock = {int(age): units for age, units in job["stock"].items()}
    _check_stock(problem, stock)
    if "on_order" in job:
        problem = family.with_orders(problem, job["on_order"])
    plan: Plan = sellby.solve(family.with_stock(problem, stock), **job["options"])
    opening, listed = plan.decide(), family.price_list(plan, stock)
    prices = {age: price for age, price in enumerate(listed, 1) if price is not None}
    notes = family.list_notes(plan)
    if notes is None:
        notes = _notes(prices, job["observed"], opening.order_quantity, stock.get(1))
    return {
        "order_quantity": _figure(opening.order_quantity),
        "discount": _figure(opening.discount),
        "booking_limit": _figure(opening.booking_limit),
        "prices": list(map(_figure, listed)),
        "expected_profit": _figure(plan.expected_profit),
        "notes": notes,
    }


def _check_stock(problem: Problem, stock: Mapping[int, float]) -> None:
    for age, units in stock.items():
        fault = ""
        if units < 0:
            fault = f"{units:g} is below zero; correct the count"
        elif units % 1 and problem.whole_units:
            fault = f"{units:g} must be whole, because demand is in whole units; round it"
        if fault:
            raise InputError(f"`stock_{age}`: {fault}")


def _notes(
    prices: Mapping[int, float],
    observed: Mapping[str, list[float]],
    order: float | None,
    fresh: float | None,
) -> list[str]:
    notes = ["No order is expected to pay for itself."] if order == 0 else []
    if fresh:
        notes.append(
            f"`price_1` is for the {fresh:g} fresh units in stock; the order is the next batch."
        )
    for age, charged in prices.items():
        if str(age) in observed:
            low, high = observed[str(age)]
            record = FitRecord(ages=(AgeRecord(observed_min=low, observed_max=high),) * age)
            notes.append(range_note(record, [charged], first_age=age))
    return notes


def _figure(number: float | None) -> float | None:
    """Seven digits: beyond any label's need, and short of the solver's noise."""
    if number is not None and not math.isfinite(number):
        raise SolveError(f"the solver gave {number} for a figure; try another --solver")
    return None if number is None else float(f"{number:.7g}") + 0.0
