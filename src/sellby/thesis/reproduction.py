"""Recompute the thesis's tables and figures."""

import re
from collections.abc import Callable, Iterable
from functools import partial

from sellby.errors import InputError
from sellby.methods.method import Progress
from sellby.simulation.simulator import RUNS, check_sampling
from sellby.thesis import chapter4, chapter5
from sellby.thesis.chapter3 import Chapter3
from sellby.thesis.finding import Finding


def reproduce(
    items: Iterable[str] | str | None = None,
    *,
    runs: int = RUNS,
    seed: int = 0,
    progress: Progress | None = None,
) -> dict[str, Finding]:
    """The findings by name, such as "Table 4.4": all of them, or those among `items`.

    Args:
        items: Which findings. A name may be cut short, as in "4.4" or "figure-3.1".
        runs: How many seasons are simulated, for the tables that need it.
        seed: Seeds those simulations.
        progress: Called as `progress(done, total)`.
    """
    check_sampling(runs, seed)
    chapter3 = Chapter3()
    makers: dict[str, Callable[[], Finding]] = {
        **{f"Figure 3.{n}": getattr(chapter3, f"figure_3_{n}") for n in range(1, 9)},
        "Table 4.3": partial(chapter4.table_4_3, runs, seed),
        "Table 4.4": chapter4.table_4_4,
        "Figure 4.1": chapter4.figure_4_1,
        "Figure 4.2": chapter4.figure_4_2,
        "Table 5.3": partial(chapter5.table_5_3, runs, seed),
        "Table 5.4": chapter5.table_5_4,
    }
    asked = [items] if isinstance(items, str) else list(items or makers)
    names = list(dict.fromkeys(_full_name(item, makers) for item in asked))
    findings = {}
    for done, name in enumerate(names, 1):
        findings[name] = makers[name]()
        if progress:
            progress(done, len(names))
    return findings


def _full_name(item: str, names: Iterable[str]) -> str:
    if spelt := re.fullmatch(r"([a-z]*)[-_ .]*(\d)[-_.](\d)", str(item).strip().lower()):
        for name in names:
            if name.lower().startswith(spelt[1]) and name.endswith(f"{spelt[2]}.{spelt[3]}"):
                return name
    raise InputError(f"{item!r} is not among the recomputed items; use one of: {', '.join(names)}")
