"""Several policies on the same simulated demand, set against the optimum and its bounds."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

from sellby.errors import InputError, SellbyWarning
from sellby.methods.method import Progress
from sellby.plans.plan import Plan
from sellby.policies.contest import Contest, label
from sellby.policies.static import StaticPolicy
from sellby.problem.schema import Problem
from sellby.simulation.policy import Policy
from sellby.simulation.simulator import RUNS, Simulation, check_sampling, interval, is_additive
from sellby.tolerances import INTERPOLATED_POLICY

if TYPE_CHECKING:
    import pandas as pd

Entrants = Iterable[str | Policy] | Mapping[str, str | Policy]

# Below this many runs, an interval is too rough to accuse a plan with.
_RUNS_TO_JUDGE = 100


@dataclass(frozen=True)
class Standing(Simulation):
    """A simulation, and its profit less the optimal policy's, paired run by run."""

    difference: float
    difference_ci95: tuple[float, float]


@dataclass(frozen=True)
class Comparison:
    """What `compare` found.

    `upper_bounds` names each valid bound on the optimal profit. `order_bounds` are those of
    Propositions 3.2 and 3.1, where they apply, and `static_prices` those of the static policy.
    """

    plan: Plan = field(repr=False)
    runs: int
    policies: dict[str, Standing]
    upper_bounds: dict[str, float]
    order_bounds: tuple[float, float] | None
    static_prices: tuple[float, ...] | None
    notes: tuple[str, ...]

    @property
    def upper_bound(self) -> float | None:
        """The tightest of the upper bounds."""
        return min(self.upper_bounds.values(), default=None)

    def to_dict(self) -> dict[str, Any]:
        """What `sellby compare --json` prints."""
        keys = ("mean", "ci95", "difference", "difference_ci95", "sales", "waste", "fill_rate")
        content = {
            "policies": {
                name: {key: getattr(standing, key) for key in keys}
                for name, standing in self.policies.items()
            },
            "runs": self.runs,
            "expected_profit": self.plan.expected_profit,
            "upper_bound": self.upper_bound,
            "upper_bounds": self.upper_bounds or None,
            "order_bounds": self.order_bounds,
            "static_prices": self.static_prices,
            "notes": self.notes,
        }
        return {key: entry for key, entry in content.items() if entry is not None}

    def table(self) -> "pd.DataFrame":
        """A row for each policy."""
        import pandas as pd

        columns = ["policy", "mean", "mean_low", "mean_high", "difference", "difference_low"]
        columns += ["difference_high", "sales", "waste", "fill_rate"]
        rows = [
            (name, s.mean, *s.ci95, s.difference, *s.difference_ci95, s.sales, s.waste, s.fill_rate)
            for name, s in self.policies.items()
        ]
        return pd.DataFrame(rows, columns=columns)


def compare(
    problem: Problem | Plan,
    policies: Entrants | None = None,
    *,
    runs: int = RUNS,
    seed: int = 0,
    solver: str | None = None,
    samples: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Simulate policies on common random numbers.

    Args:
        problem: A problem, or its plan, which saves solving it again.
        policies: Names and policies of your own, in a list or by label. By default it is every
            built-in policy of the problem's family.
        runs: How many seasons are simulated.
        seed: Seeds the simulation, so that a run repeats exactly.
        solver: As for `solve`, where a problem is given.
        samples: Likewise.
        progress: Called as `progress(done, total)`.
    """
    check_sampling(runs, seed)
    contest = Contest(problem, seed=seed, solver=solver, samples=samples, progress=progress)
    entrants, notes = entrants_of(contest, policies), []
    plan, rules = contest.plan, {}
    for name, entrant in entrants.items():
        try:
            rules[name] = contest.policy(entrant) if isinstance(entrant, str) else entrant
        except InputError as refusal:
            if policies is not None:
                raise
            reason = str(refusal).removeprefix(f"{plan.problem.source}: ")
            notes.append(f"Left out, {reason.removesuffix('; leave it out')}.")
    if "optimal" not in rules:
        rules["optimal"] = contest.policy("optimal")

    def advance(place: int, done: int, total: int) -> None:
        if progress:
            progress(place * total + done, len(rules) * total)

    played = {
        name: contest.play(rule, name, runs, partial(advance, place))
        for place, (name, rule) in enumerate(rules.items())
    }
    standings = {
        name: _standing(played[name], played["optimal"]) for name in entrants if name in played
    }
    for doubt in _doubts(contest, played["optimal"], standings):
        warnings.warn(f"{plan.problem.source}: {doubt}", SellbyWarning, stacklevel=2)
    order_bounds = None if contest.customised else contest.family.order_bounds(plan.problem)
    notes += _notes(contest, order_bounds, names=standings)
    static = rules.get("static")
    prices = static.prices if isinstance(static, StaticPolicy) else None
    ceilings = _upper_bounds(contest)
    return Comparison(plan, runs, standings, ceilings, order_bounds, prices, tuple(notes))


def entrants_of(contest: Contest, policies: Entrants | None) -> dict[str, str | Policy]:
    """The policies by label, with their names checked before any long work."""
    if policies is None:
        policies = contest.names
    if isinstance(policies, str) or callable(policies):
        policies = [policies]
    given = policies.items() if isinstance(policies, Mapping) else ((None, p) for p in policies)
    entrants: dict[str, str | Policy] = {}
    for key, policy in given:
        entrant = contest.known(policy) if isinstance(policy, str) else policy
        name = label(entrant) if key is None else str(key)
        if entrants.setdefault(name, entrant) != entrant or (name == "optimal" != entrant):
            mend = 'give each a label of its own, as in {"mine": policy}'
            raise InputError(f"policies: the name {name!r} is taken; {mend}")
    if not entrants:
        raise InputError(f"policies: none given; {contest.listing}")
    return entrants


def _standing(played: Simulation, optimal: Simulation) -> Standing:
    gaps = played.profits - optimal.profits
    return Standing(**vars(played), difference=float(gaps.mean()), difference_ci95=interval(gaps))


def _doubts(contest: Contest, optimal: Simulation, standings: dict[str, Standing]) -> Iterator[str]:
    """Where the simulation contradicts the plan, by about four standard errors."""
    plan = contest.plan
    if len(optimal.profits) < _RUNS_TO_JUDGE or not is_additive(contest.stage(1, True)):
        return
    slack = 2 * plan.error_estimate + INTERPOLATED_POLICY * abs(plan.expected_profit) + 1e-12
    if abs(optimal.mean - plan.expected_profit) > optimal.ci95[1] - optimal.ci95[0] + slack:
        simulated = f"the plan earns {optimal.mean:.6g} in simulation"
        yield f"{simulated} but expects {plan.expected_profit:.6g}; try more --samples"
    for name, standing in standings.items():
        low, high = standing.difference_ci95
        if standing.difference > high - low + slack and not contest.customised:
            yield f"`{name}` beats the plan by {standing.difference:.4g}, so that is not optimal"


def _upper_bounds(contest: Contest) -> dict[str, float]:
    own = {} if contest.plan.upper_bound is None else {"plan": contest.plan.upper_bound}
    # A family's bounds are for its own profit, which a changed formulation may exceed.
    return own if contest.customised else own | contest.family.upper_bounds(contest)


def _notes(
    contest: Contest, order_bounds: tuple[float, float] | None, names: Iterable[str]
) -> Iterator[str]:
    if contest.customised and contest.family.rivals.keys() & set(names):
        yield (
            "Profit is that of your formulation. The other built-in policies know nothing of its "
            "own constraints and terms. They may break the constraints, and so beat the optimum."
        )
    if not is_additive(contest.stage(1, True)):
        yield "The objective is not linear in V, so the runs show `profit` and not the objective."
    if order_bounds:
        (low, high), order = order_bounds, contest.plan.decide().order_quantity or 0.0
        if not low * (1 - 1e-3) <= order <= high * (1 + 1e-3):
            failed = "3.2" if order < low else "3.1"
            yield f"The bound of Proposition {failed} fails here: the best order is {order:.6g}."
