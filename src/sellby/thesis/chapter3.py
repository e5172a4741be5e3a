"""Figures 3.1 to 3.8. The thesis prints no values for them, so what it says of them is tested."""

import itertools
from functools import cached_property

import pandas as pd

from sellby.plans.solve import solve
from sellby.policies.bounds import order_bounds
from sellby.policies.contest import Contest
from sellby.policies.static import best_static
from sellby.problem.schema import Problem
from sellby.thesis import designs
from sellby.thesis.finding import PERCENTAGE_POINTS, Claim, Finding, printed

_GAIN = "gain over static prices, %"
_SIGMA = ("σ1/b1", "σ2/b2", "σ3/b3")


class Chapter3:
    """Both experiments are run over their whole design, once, when first needed."""

    @cached_property
    def two_ages(self) -> pd.DataFrame:
        """A row for each of the 54 cases of Table 3.2."""
        rows = {}
        for case in itertools.product((10, 20, 30), (10, 20, 30), (4, 5, 6), (10, 15)):
            problem = designs.two_ages(*case)
            low, high = order_bounds(problem)
            rows[case] = _dynamic_and_static(problem) | {"lower bound": low, "upper bound": high}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(["σ1", "σ2", "a2", "c"])

    @cached_property
    def three_ages(self) -> pd.DataFrame:
        """A row for each of the 27 cases of Table 3.3, with a backup source unless it says lost."""
        rows = {}
        for case in itertools.product((0.1, 0.2, 0.3), repeat=3):
            row = _dynamic_and_static(designs.three_ages(case, "backup"))
            lost = solve(designs.three_ages(case, "lost"))
            ratio = 100 * lost.expected_profit / row["dynamic"]
            rows[case] = row | {"ratio": ratio, "lost sales": lost.decide().order_quantity}
        return pd.DataFrame.from_dict(rows, "index").rename_axis(_SIGMA)

    def figure_3_1(self) -> Finding:
        gain = self.two_ages["gain"]
        claims = (_trend("the gain", gain, "σ1", rises=True), _range("3.3.2", gain))
        table = _lines(gain.xs((10, 15), level=("σ2", "c")), "a2")
        return Finding("Figure 3.1", "gain by σ1 (σ2 = 10, c = 15)", table, claims, quantity=_GAIN)

    def figure_3_2(self) -> Finding:
        table = _lines(self.two_ages["gain"].xs((10, 15), level=("σ1", "c")), "a2")
        claims = _all_fall(self.two_ages, "σ2")
        return Finding("Figure 3.2", "gain by σ2 (σ1 = 10, c = 15)", table, claims, quantity=_GAIN)

    def figure_3_3(self) -> Finding:
        gain = self.two_ages["gain"]
        claims = (_trend("the gain", gain, "c", rises=True),)
        table = _lines(gain.xs((10, 4), level=("σ2", "a2")), "c")
        return Finding("Figure 3.3", "gain by σ1 and c (σ2 = 10, a2 = 4)", table, claims, "", _GAIN)

    def figure_3_4(self) -> Finding:
        cases = self.two_ages.xs(10, level="c")
        claims = (
            _trend("the upper bound", cases["upper bound"], "a2", rises=False),
            Claim.of("y* is at least the lower bound", cases["order"] >= cases["lower bound"]),
            Claim.of("y* is at most the upper bound", cases["order"] <= cases["upper bound"]),
        )
        table = cases.loc[(20, 20), ["upper bound", "order", "lower bound"]].reset_index()
        remark = "The thesis does not say which σ1 and σ2 it draws; here both are 20."
        return Finding("Figure 3.4", "bounds on the order (c = 10)", table, claims, remark, "units")

    def figure_3_5(self) -> Finding:
        ratio = self.three_ages["ratio"]
        trends = (_trend("the ratio", ratio, sigma, rises=False) for sigma in _SIGMA)
        title, quantity = "lost sales over backup source", "ratio of profits, %"
        table = self._by(0, ["ratio"])
        return Finding("Figure 3.5", title, table, (*trends, _range("3.5.2", ratio)), "", quantity)

    def figure_3_6(self) -> Finding:
        more = self.three_ages["lost sales"] > self.three_ages["order"]
        claims = (Claim.of("lost sales call for the larger order", more),)
        table = self._by(0, ["lost sales", "order"]).rename(columns={"order": "backup source"})
        return Finding("Figure 3.6", "the best order by σ1", table, claims, quantity="order")

    def figure_3_7(self) -> Finding:
        gain, title = self.three_ages["gain"], "gain by σ1, with a backup source"
        claims = (
            Claim.of("dynamic prices earn no less", gain >= 0),
            _trend("the gain", gain, _SIGMA[0], rises=True),
        )
        return Finding("Figure 3.7", title, self._by(0, ["gain"]), claims, quantity=_GAIN)

    def figure_3_8(self) -> Finding:
        claims, title = _all_fall(self.three_ages, _SIGMA[2]), "gain by σ3, with a backup source"
        return Finding("Figure 3.8", title, self._by(2, ["gain"]), claims, quantity=_GAIN)

    def _by(self, age: int, columns: list[str]) -> pd.DataFrame:
        """The cases in which one age's σ varies and the others' are low."""
        others = _SIGMA[:age] + _SIGMA[age + 1 :]
        return self.three_ages.xs((0.1, 0.1), level=others)[columns].reset_index()


def _dynamic_and_static(problem: Problem) -> dict[str, float]:
    plan = solve(problem)
    dynamic, static = plan.expected_profit, best_static(Contest(plan)).expected_profit
    profits = {"dynamic": dynamic, "static": static, "gain": 100 * (dynamic / static - 1)}
    return {**profits, "order": plan.decide().order_quantity or 0.0}


def _lines(values: pd.Series, level: str) -> pd.DataFrame:
    """A column for each value of one parameter."""
    wide = values.unstack(level).rename(columns=lambda value: f"{level} = {value}")
    return wide.rename_axis(columns=None).reset_index()


def _trend(subject: str, values: pd.Series, level: str, *, rises: bool) -> Claim:
    """That the values rise or fall along one parameter, at every setting of the others."""
    steps = values.unstack(level).diff(axis=1).iloc[:, 1:]
    monotone = (steps > 0 if rises else steps < 0).all(axis=1)
    return Claim.of(f"{subject} {'rises' if rises else 'falls'} with {level}", monotone, "settings")


def _all_fall(cases: pd.DataFrame, level: str) -> tuple[Claim, ...]:
    subjects = {"gain": "the gain", "dynamic": "dynamic profit", "static": "static profit"}
    return tuple(_trend(text, cases[key], level, rises=False) for key, text in subjects.items())


def _range(section: str, values: pd.Series) -> Claim:
    quantity, low, high = printed("ranges").set_index("section").loc[section]
    inside = values.between(low - PERCENTAGE_POINTS, high + PERCENTAGE_POINTS)
    found = f"ours run from {values.min():.1f}% to {values.max():.1f}%"
    return Claim.of(f"the {quantity} is {low}% to {high}%", inside, found=found)
