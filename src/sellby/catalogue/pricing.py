"""From jobs to answers. Both are JSON texts, so that they travel and keep."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sellby
from sellby import limits
from sellby.catalogue.products import file_digest, in_columns
from sellby.errors import InputError, SolveError
from sellby.parallel.outcome import Outcome
from sellby.problem.encoding import decoded
from sellby.problem.families import FAMILIES, Family, family_named, prices_of_ages
from sellby.problem.fit_record import AgeRecord, FitRecord, range_note
from sellby.problem.markets import likely_slips
from sellby.problem.schema import Problem

if TYPE_CHECKING:
    from sellby.plans.plan import Decision

_SOURCE = "product"
Answer = dict[str, Any]


def failure(reason: str) -> str:
    """The answer of a job that failed."""
    return json.dumps({"error": reason})


def answers_of(outcome: Outcome[list[Answer | None]], count: int) -> list[str | None]:
    """The answers of `count` jobs, from what became of `price`. None asks for another try."""
    if outcome.value is None:
        return [None] * count if count > 1 else [failure(_tidy(outcome.error))]
    # Warnings are caught for a whole call, so they can be put down only to a lone product.
    warnings = outcome.warnings if count == 1 else ()
    return [_as_text(answer, warnings) if answer else None for answer in outcome.value]


def _as_text(answer: Answer, warnings: Sequence[str]) -> str:
    notes = dict.fromkeys([*answer["notes"], *warnings])
    return json.dumps(answer | {"notes": [_tidy(note) for note in notes if note]})


def load_engine() -> None:
    """Import the engine, which takes longer than many products do."""
    _ = sellby.solve


def goes_together(fields: Mapping[str, Any]) -> bool:
    """Whether a job, as read from its text, may be solved together with others."""
    name = fields["problem"]["formulation"]
    built_in = name in FAMILIES and family_named(name).periods_are_ages
    return built_in and fields["options"]["solver"] == "ipopt"


def price(jobs: Sequence[str]) -> list[Answer | None]:
    """Solve products and price their stock. Of several, some may be left to be sent alone."""
    read = [json.loads(job) for job in jobs]
    answers: list[Answer | None] = _together(read) if goes_together(read[0]) else [None]
    if len(jobs) > 1 or answers[0]:
        return answers
    (fields,) = read
    if "code" not in fields:
        return [_alone(fields)]
    with _unchanged(Path(fields["folder"], fields["problem"]["formulation"]), fields["code"]):
        return [_alone(fields)]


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


def _product(job: Mapping[str, Any]) -> tuple[Problem, Family, dict[int, float]]:
    """A job's problem with its stock, its family, and the stock by age."""
    from sellby.modelling.loading import family_of

    problem = Problem.from_dict(
        decoded(job["problem"]), source=_SOURCE, folder=Path(job.get("folder", ""))
    )
    # Checking the problem here as well would be felt where products are solved together.
    family = family_named(problem.formulation) if goes_together(job) else family_of(problem)
    stock = {int(age): units for age, units in job["stock"].items()}
    _check_stock(problem, stock)
    if "on_order" in job:
        problem = family.with_orders(problem, job["on_order"])
    return family.with_stock(problem, stock), family, stock


def _alone(job: Mapping[str, Any]) -> Answer:
    problem, family, stock = _product(job)
    plan = sellby.solve(problem, **job["options"])
    listed, notes = family.price_list(plan, stock), family.list_notes(plan)
    return _answer(job, plan.decide(), listed, plan.expected_profit, notes)


def _together(jobs: Sequence[Mapping[str, Any]]) -> list[Answer | None]:
    """The answers of those jobs that can be solved at once. All have the same options."""
    from sellby.methods.together import Question
    from sellby.modelling.horizon import Horizon
    from sellby.plans.together import decide_together

    questions = {}
    for position, job in enumerate(jobs):
        # A product's fault is reported when it is solved alone.
        with suppress(InputError):
            problem, _, stock = _product(job)
            questions[position] = Question(Horizon(problem), {k: x for k, x in stock.items() if x})
    answers: list[Answer | None] = [None] * len(jobs)
    decided = decide_together(list(questions.values()), **jobs[0]["options"])
    for (position, question), found in zip(questions.items(), decided, strict=True):
        if found:
            problem, (opening, by_age) = question.horizon.problem, found
            listed = prices_of_ages(problem, opening, by_age)
            answers[position] = answer = _answer(jobs[position], opening, listed, opening.value)
            answer["notes"] += likely_slips(problem)
    return answers


def _answer(
    job: Mapping[str, Any],
    opening: "Decision",
    listed: list[float | None],
    profit: float,
    notes: list[str] | None = None,
) -> Answer:
    if notes is None:
        prices = {age: price for age, price in enumerate(listed, 1) if price is not None}
        notes = _notes(prices, job["observed"], opening.order_quantity, job["stock"].get("1"))
    return {
        "order_quantity": _figure(opening.order_quantity),
        "discount": _figure(opening.discount),
        "booking_limit": _figure(opening.booking_limit),
        "prices": list(map(_figure, listed)),
        "expected_profit": _figure(profit),
        "notes": notes,
    }


def _check_stock(problem: Problem, stock: Mapping[int, float]) -> None:
    for age, units in stock.items():
        fault = ""
        if units < 0:
            fault = f"{units:g} is below zero; correct the count"
        elif not units <= limits.MAGNITUDE:
            fault = f"{units:g} is past the limit of {limits.MAGNITUDE:g}; use a larger unit"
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
