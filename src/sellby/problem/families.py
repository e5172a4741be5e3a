"""What a family is, and how it is found.

A family is two files: `formulations/NAME.py`, its Pyomo model, and `sellby/families/NAME.py`, whose
`FAMILY` is an instance of a subclass of `Family`. Nothing else in sellby names a family.
"""

import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module, resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sellby import limits
from sellby.arrays import Floats
from sellby.errors import InputError
from sellby.problem.fields import KeyProblem
from sellby.problem.pattern import find_lists, spell
from sellby.problem.schema import Problem

if TYPE_CHECKING:
    from sellby.plans.lookup import LookupTable
    from sellby.plans.plan import Decision, Plan
    from sellby.policies.contest import Contest
    from sellby.simulation.policy import Policy
    from sellby.verification.properties import Line, Property

FAMILIES = tuple(
    module.name for module in pkgutil.iter_modules([str(Path(__file__).parent.parent / "families")])
)
_EVERYWHERE = ("formulation", "format_version", "name", "discount", "parameters")


@dataclass(frozen=True)
class Rival:
    """A simpler policy for `compare`.

    Attributes:
        rule: What it does, as the rest of a sentence that starts with its name.
        make: Builds the policy from the contest, which holds the problem and can solve variants.
    """

    rule: str
    make: Callable[["Contest"], "Policy"]

    @classmethod
    def at(cls, place: str, rule: str) -> "Rival":
        """The rival made by `module:name` of `sellby.policies`, which is imported when played."""
        module, name = f"sellby.policies.{place}".split(":")
        return cls(rule, lambda contest: getattr(import_module(module), name)(contest))


STATIC = Rival.at("static:best_static", "chooses every price once, before any demand is seen")


class Family:
    """The keys, checks, words and rival policies that go with one formulation.

    The defaults here serve a formulation that has `FAMILY = None`. A subclass overrides what it
    needs, and imports heavy modules inside its methods, since every solve loads it.

    Attributes:
        name: The name in problem files, which is that of the family's two files.
        schema: The class of its problems. A subclass of `Problem` adds keys of its own.
        required, optional: The keys of its problem files, beside those that every file may have.
        takes_lists: Whether a number may be a list with an entry for each period.
        period_word, profit_word, waste_word: What results call a period, the profit and the waste.
        prices_by_age: Whether a period has a price for each age, from fresh to old.
        periods_are_ages: Whether a catalogue's stock of age i is priced by period i alone. Such
            products are solved together.
        bookkeeping: Variables that the terminal leaves out, since the order and prices show them.
        rivals: The policies that `compare` plays beside the optimal one, by name.
    """

    name: str | None = None
    schema: type[Problem] = Problem
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ("horizon",)
    takes_lists = False
    period_word, profit_word, waste_word = "period", "profit", "wasted"
    prices_by_age = periods_are_ages = False
    bookkeeping: tuple[str, ...] = ()
    rivals: Mapping[str, Rival] = {}

    def check(self, problem: Problem) -> None:
        """Raise InputError unless the problem makes sense for this family."""
        try:
            kind = self.name or "a formulation with no family"
            problem.expect_keys(kind, self.required, (*_EVERYWHERE, *self.optional))
            listed = problem.cycle > 1 and not self.takes_lists
            for place, _ in find_lists(problem.to_dict()) if listed else ():
                raise KeyProblem(
                    spell(place), f"must be one number; {kind} takes no list by period"
                )
            if problem.horizon == "infinite" and problem.cycle > limits.PERIODS:
                late = f"the lists repeat only after {problem.cycle} periods"
                raise KeyProblem("horizon", f"{late}; give the lists one length")
            for fault in self.faults(problem):
                raise fault
        except KeyProblem as fault:
            raise InputError(f"{problem.source}: {fault.key}: {fault}") from None

    def faults(self, problem: Problem) -> Iterator[KeyProblem]:
        """What is wrong with keys that are each valid alone."""
        yield from ()

    def starter(self) -> str:
        """The text of the problem file that `sellby new` writes."""
        return (resources.files("sellby.models") / f"{self.name}.toml").read_text(encoding="utf-8")

    def state_labels(self, problem: Problem, count: int) -> list[str]:
        """What tables and plots call each of the `count` entries of the state."""
        return ["stock"] if count == 1 else [f"state {n + 1}" for n in range(count)]

    def as_shown(
        self, problem: Problem, states: Floats, variables: dict[str, Floats], prices: Floats
    ) -> Floats:
        """The prices that a decision shows. This may also settle ties, in `variables` itself.

        Args:
            problem, states: The problem, and a row for each state.
            variables, prices: The model's variables by name, and its prices in columns.
        """
        return prices

    def as_variables(self, problem: Problem, prices: Any) -> dict[str, Any]:
        """The variables behind a policy's `prices`, where those are given as `as_shown` does."""
        return {}

    def lookup_tables(self, plan: "Plan") -> "list[LookupTable] | None":
        """The `plan`'s decisions as tables for a person, or None for the usual ones."""
        return None

    def profit_bound(self, problem: Problem) -> float | None:
        """What no policy can earn more than in this `problem`, where that needs no solve."""
        return None

    def recommendation(self, plan: "Plan") -> Iterator[str]:
        """What to do now, in sentences. Without any, the report lists the variables."""
        yield from ()

    def properties(self, plan: "Plan", lines: list["Line"]) -> Iterator["Property"]:
        """The assumptions and conclusions that `check` tests; `lines` are the plan's decisions."""
        yield from ()

    def upper_bounds(self, contest: "Contest") -> dict[str, float]:
        """Bounds on the best profit of the family's own formulation, by name."""
        return {}

    def order_bounds(self, problem: Problem) -> tuple[float, float] | None:
        """The least and the most that the best order is expected to be, where theory says."""
        return None

    def with_stock(self, problem: Problem, stock: Mapping[int, float]) -> Problem:
        """The problem of a catalogue's row, given the units counted at each age."""
        for age in (age for age, units in stock.items() if units):
            raise InputError(f"`stock_{age}`: this formulation takes no stock by age; remove it")
        return problem

    def with_orders(self, problem: Problem, orders: Sequence[float]) -> Problem:
        """The problem of a catalogue's row, given the `orders` on their way, soonest first."""
        raise InputError("`on_order`: this formulation has no orders on their way; remove it")

    def list_notes(self, plan: "Plan") -> list[str] | None:
        """What a price list says beside a `plan`'s row, or None for the usual remarks."""
        return None

    def price_list(self, plan: "Plan", stock: Mapping[int, float]) -> list[float | None]:
        """Today's price for each age of a catalogue's row, or None where an age has none."""
        if not self.periods_are_ages:
            return list(plan.decide().prices)
        decisions = {age: plan.decide(age, [held]) for age, held in stock.items() if held}
        return prices_of_ages(plan.problem, plan.decide(), decisions)


def prices_of_ages(
    problem: Problem, opening: "Decision", decisions: Mapping[int, "Decision"]
) -> list[float | None]:
    """Each age in stock is a batch of its own. With no fresh stock, the price is the order's."""
    prices = {age: decision.prices[0] for age, decision in ({1: opening} | dict(decisions)).items()}
    return [prices.get(age) for age in range(1, len(problem.ages) + 1)]


def family_named(name: str | None) -> Family:
    """The family of this name in `FAMILIES`; for None, the defaults."""
    if name is None:
        return Family()
    family: Family = import_module(f"sellby.families.{name}").FAMILY
    return family


def check_family(problem: Problem, name: str | None) -> None:
    """Raise InputError unless the problem makes sense for the family of this name."""
    family_named(name).check(problem)


def schema_for(keys: Mapping[str, Any]) -> type[Problem]:
    """The class that reads these keys. A user's formulation is not run to find out."""
    if keys.get("formulation") in FAMILIES:
        return family_named(keys["formulation"]).schema
    if keys.keys() <= Problem.model_fields.keys():
        return Problem
    schemas: list[type[Problem]] = [Problem, *(family_named(name).schema for name in FAMILIES)]
    return min(schemas, key=lambda schema: len(keys.keys() - schema.model_fields.keys()))
