"""How commands get their plan: by opening a saved one, or by solving a problem file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sellby.cli.terminal import chatter_to_stderr, progress_bar
from sellby.errors import InputError

if TYPE_CHECKING:
    from sellby.plans.plan import Plan
    from sellby.problem.schema import Problem

_FLAGS = {"solver_options": "--solver-option", "solver_log": "--solver-log"}


def open_subject(path: Path, *, run_code: bool = False, **options: Any) -> "Plan | Problem":
    """The saved plan or the problem in a file. A plan refuses `options` that only a solve takes."""
    import sellby
    from sellby.plans.plan_file import is_named_like_plan, is_plan
    from sellby.problem.families import FAMILIES
    from sellby.problem.toml_file import read_problem

    with chatter_to_stderr():
        if is_plan(path):
            for name in (name for name, x in options.items() if x is not None and name != "seed"):
                mend = f"drop {_FLAGS.get(name, f'--{name}')}, or give the problem file"
                raise InputError(f"{path}: is solved already; {mend}")
            return sellby.load_plan(path, run_code=run_code)
        # Whoever opens a plan expects that no code runs unasked.
        guarded = is_named_like_plan(path) and not run_code
        if guarded and (name := read_problem(path).formulation) not in FAMILIES:
            fault = f"is named like a plan, but is a problem file that runs {name}"
            raise InputError(
                f"{path}: {fault}; if you trust it, pass --run-code, or rename it .toml"
            )
        return sellby.load(path)


def open_plan(path: Path, *, run_code: bool = False, **options: Any) -> "Plan":
    """The saved plan, or the problem solved with those of `solve`'s options that are not None."""
    import sellby

    subject = open_subject(path, run_code=run_code, **options)
    if isinstance(subject, sellby.Plan):
        return subject
    given = {name: value for name, value in options.items() if value is not None}
    with chatter_to_stderr(), progress_bar("Solving") as progress:
        return sellby.solve(subject, progress=progress, **given)


def searching(word: str | None) -> bool | None:
    """What was given to --search, as `solve` takes it."""
    if word not in (None, "on", "off"):
        raise InputError(f"--search: must be on or off, not {word!r}")
    return None if word is None else word == "on"


def refuse_overwriting(source: Path, out: Path | None) -> None:
    """Raise InputError if the output would replace the input."""
    if out and out.exists() and source.exists() and out.samefile(source):
        raise InputError(f"--out: {out} is the input file itself; give another name")


def solver_options(pairs: Sequence[str] | None) -> dict[str, Any] | None:
    """KEY=VALUE words as a mapping, with numbers as numbers."""
    options: dict[str, Any] = {}
    for pair in pairs or ():
        key, equals, text = pair.partition("=")
        if not (key and equals):
            raise InputError(f"--solver-option: {pair!r} is not KEY=VALUE; write max_iter=50")
        options[key] = _typed(text)
    return options or None


def _typed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text
