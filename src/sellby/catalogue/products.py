"""From a row of a catalogue to the job of pricing its product."""

import copy
import hashlib
import json
import re
from collections.abc import Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from sellby import __version__, limits
from sellby.errors import InputError
from sellby.files import read_bytes
from sellby.problem.encoding import encoded
from sellby.problem.families import FAMILIES, family_named
from sellby.problem.toml_file import read_problem
from sellby.tabular.catalogue_columns import AGE_KEYS, FAMILY_KEYS, PRODUCT_KEYS, Field

Values = Mapping[Field, Any]


class Jobs:
    """Makes jobs: JSON texts that hold everything on which an answer depends.

    Equal jobs therefore have equal answers, which is what lets a run resume safely.
    """

    def __init__(self, folder: Path, options: Mapping[str, Any], *, run_code: bool) -> None:
        self._folder, self._options, self._run_code = folder, dict(options), run_code
        self._template = lru_cache(maxsize=64)(self._read_template)
        self._digest = cache(file_digest)

    def make(self, values: Values) -> str:
        """The job of a row with these fields."""
        name = values.get(Field("problem"), "")
        problem: dict[str, Any] = copy.deepcopy(self._template(name)) if name else {}
        problem.setdefault("formulation", _formulation(values))
        own_formulation = not name or Field("formulation") in values
        folder = self._folder if own_formulation else (self._folder / name).parent
        observed = _observed(problem.pop("fit", {}), values)
        _fill(problem, values)
        job: dict[str, Any] = {"problem": problem, "observed": observed}
        formulation = problem["formulation"]
        if formulation.lower().endswith(".py") and not self._run_code:
            mend = "give --run-code if you trust it"
            raise InputError(
                f"`formulation`: `{formulation}` is a program, and was not run; {mend}"
            )
        if formulation.lower().endswith(".py"):
            job |= {"folder": str(folder.resolve()), "code": self._digest(folder / formulation)}
        elif formulation not in FAMILIES:
            mend = f"use {', '.join(FAMILIES)} or the path of a .py file"
            raise InputError(f"`formulation`: `{formulation}` is unknown; {mend}")
        if "demand" in problem and Field("on_order") in values:
            job["on_order"] = values[Field("on_order")]
        job |= {"stock": _by_age(values, "stock"), "options": self._options, "version": __version__}
        return json.dumps(job | {"problem": encoded(problem)}, sort_keys=True, default=str)

    def _read_template(self, name: str) -> dict[str, Any]:
        return read_problem(self._folder / name).to_dict()


def file_digest(path: Path) -> str:
    """What tells one version of a formulation's file from another."""
    return hashlib.sha256(read_bytes(path, limits.PROBLEM_BYTES)).hexdigest()


def _by_age(values: Values, name: str) -> dict[int, Any]:
    return {field.age: value for field, value in values.items() if field.name == name and field.age}


def _observed(fit: Mapping[str, Any], values: Values) -> dict[int, list[float]]:
    """The range of prices at which each age's demand was seen."""
    ends = []
    for name in ("observed_min", "observed_max"):
        recorded = {number: age[name] for number, age in enumerate(fit.get("ages", ()), 1)}
        ends.append(recorded | _by_age(values, name))
    return {age: [low, ends[1][age]] for age, low in ends[0].items() if age in ends[1]}


def _formulation(values: Values) -> str:
    """The family all of whose own required columns a row fills in, or else markdown."""
    for name in FAMILIES:
        own = FAMILY_KEYS.keys() & family_named(name).required
        if own and all(Field(key) in values for key in own):
            return name
    return "markdown"


def _fill_one_market(problem: dict[str, Any], values: Values) -> None:
    """Write the fields of a product whose one price and demand are keys of the problem itself."""
    for field, value in values.items():
        if field.name in AGE_KEYS and field.age:
            mend = f"all ages have the same customers here, so write `{field.name}`"
            raise InputError(f"`{field.name}_{field.age}`: {mend}")
        if isinstance(value, InputError):
            raise value
        if field.name in FAMILY_KEYS and field.name != "on_order":
            *tables, key = FAMILY_KEYS[field.name]
            (problem.setdefault(tables[0], {}) if tables else problem)[key] = value
    _fill_market(problem, {f.name: v for f, v in values.items() if f.name in AGE_KEYS}, "")
    noise = problem.setdefault("demand", {}).setdefault("noise", {})
    noise.setdefault("dist", "negbin" if "dispersion" in noise else "normal")


def _fill(problem: dict[str, Any], values: Values) -> None:
    """Write a row's fields over whatever the problem has."""
    for (name, _), value in values.items():
        if name in PRODUCT_KEYS:
            problem[PRODUCT_KEYS[name]] = value
        elif name.startswith("parameters."):
            problem.setdefault("parameters", {})[name.partition(".")[2]] = value
    if problem["formulation"].lower() in FAMILIES:
        problem["formulation"] = problem["formulation"].lower()
    required = (
        family_named(problem["formulation"]).required if problem["formulation"] in FAMILIES else ()
    )
    if "demand" in {*problem, *required}:
        return _fill_one_market(problem, values)
    keys = {*problem, *required, *("ages" for name, _ in values if name in AGE_KEYS)}
    if not keys & {"ages", "periods"}:
        return None
    markets = problem.setdefault("periods" if keys & {"capacity", "periods"} else "ages", [])
    last = max((age or 1 for name, age in values if name in AGE_KEYS), default=1)
    markets.extend({} for _ in range(last - len(markets)))
    for number, market in enumerate(markets, 1):
        # What is given for one age overrides what is given for all.
        for age in (None, number):
            given = {f.name: v for f, v in values.items() if f.age == age and f.name in AGE_KEYS}
            _fill_market(market, given, f"_{age}" if age else "")
        noise = market.setdefault("demand", {}).setdefault("noise", {})
        noise.setdefault("dist", "negbin" if "dispersion" in noise else "normal")
        if "price" not in market:
            mend = f"give `price_{number}`, or `price_min_{number}` and `price_max_{number}`"
            raise InputError(f"age {number} has no price; {mend}")
    return None


def _fill_market(market: dict[str, Any], given: Mapping[str, Any], suffix: str) -> None:
    if "price" in given and given.keys() & {"price_min", "price_max", "price_step"}:
        mend = "leave it empty to have a price chosen, or empty the range to fix it"
        raise InputError(f"`price{suffix}` is given beside a range; {mend}")
    for name, value in given.items():
        *tables, key = AGE_KEYS[name]
        table = market
        for step in tables:
            if not isinstance(table.get(step), dict):
                table[step] = {}
            table = table[step]
        table[key] = value


def in_columns(message: str) -> str:
    """A message about a problem file's keys, in the names of a catalogue's columns."""
    columns = {".".join(path): name for name, path in AGE_KEYS.items()}

    def column(match: re.Match[str]) -> str:
        return f"`{columns[match[2]]}_{match[1]}`" if match[2] in columns else match[0]

    own = columns | {".".join(path): name for name, path in FAMILY_KEYS.items()}
    if (key := message.partition(":")[0]) in own and "." in key:
        return message.replace(key, f"`{own[key]}`", 1)
    return re.sub(r"(?:ages|periods)\[(\d+)\]\.([\w.]+)", column, message)
