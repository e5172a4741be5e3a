"""A few decisions of each of many problems, without a plan for any."""

from collections.abc import Sequence

import numpy as np

from sellby.methods.settings import DEFAULT_SAMPLES, Settings
from sellby.methods.together import OPENING, Decided, Question, answer_together
from sellby.plans.plan import Decision, decisions_of


def decide_together(
    questions: Sequence[Question], solver: str, samples: int | None, seed: int
) -> list[tuple[Decision, dict[int, Decision]] | None]:
    """For each question the opening decision and the others, or None if it must be solved alone.

    Args:
        questions: The problems, with the stocks that are asked about.
        solver, samples, seed: As for `solve`.
    """
    settings = Settings(solver=solver, samples=samples or DEFAULT_SAMPLES, seed=seed)
    answers = answer_together(questions, settings, may_add_samples=samples is None)
    results: list[tuple[Decision, dict[int, Decision]] | None] = []
    for answer in answers:
        found = {key: _decision(decided) for key, decided in (answer or {}).items()}
        results.append((found.pop(OPENING), found) if found else None)
    return results


def _decision(found: Decided) -> Decision:
    rows = np.array([[found.stock]]), found.point[None], np.array([found.value])
    return decisions_of(found.period, *rows)[0]
