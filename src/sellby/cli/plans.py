"""How commands get their plan: by opening a saved one, or by solving a problem file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sellby.cli.terminal import chatter_to_stderr, progress_bar
from sellby.errors import InputError

if TYPE_CHECKING:
    from sellby.plans.plan import Plan


def open_plan(path: Path, *, run_code: bool = False, **options: Any) -> "Plan":
    """The saved plan, or the problem solved with those of `solve`'s options that are not None."""
    import sellby
    from sellby.plans.plan_file import is_plan

    given = {name: value for name, value in options.items() if value is not None}
    with chatter_to_stderr():
        if is_plan(path):
            for name in given.keys() - {"seed"}:
                flag = f"--{name.replace('_', '-').removesuffix('s' * (name != 'samples'))}"
                raise InputError(
                    f"{path}: is solved already; drop {flag}, or give the problem file"
                )
            return sellby.load_plan(path, run_code=run_code)
        problem = sellby.load(path)
        with progress_bar("Solving") as progress:
            return sellby.solve(problem, progress=progress, **given)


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
