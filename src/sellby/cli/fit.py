"""`sellby fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sellby
from sellby.cli.options import Json, numbers
from sellby.cli.sales_options import Sales, option, reading, settings, with_options
from sellby.cli.terminal import figure, print_json, print_table, progress_bar
from sellby.errors import InputError

if TYPE_CHECKING:
    from sellby.estimation.product import AgeFit
    from sellby.estimation.result import Fit
    from sellby.problem.fit_record import Estimate

_IN_FULL = 3
_LISTED = 200


@with_options(reading)
def fit(
    sales: Sales,
    form: Annotated[str, option("NAME", "linear, exponential, elastic, logit or auto.")] = "linear",
    noise: Annotated[str, option("NAME", "normal, gamma, lognormal, poisson, negbin.")] = "auto",
    at: Annotated[
        str | None, option("NAME=VALUE[,...]", "The controls on the day to be priced.")
    ] = None,
    cross_prices: Annotated[
        bool, typer.Option(help="Let ages that sell side by side draw on each other's customers.")
    ] = True,
    out: Annotated[
        Path | None, option("FILE", "Write a problem (.toml) or a catalogue (.csv, .xlsx).")
    ] = None,
    unit_cost: Annotated[
        str | None, option("COST", "For --out: an amount, a share such as 40%, or a column.")
    ] = None,
    holding_cost: Annotated[str | None, option("COST", "Of a unit kept overnight.")] = None,
    salvage_value: Annotated[str | None, option("COST", "Worth of an expired unit.")] = None,
    shortage_cost: Annotated[str | None, option("COST", "Penalty for a lost sale.")] = None,
    old_demand: Annotated[
        str | None, option("SHARE[,...]", "Assume older ages, with these shares of fresh demand.")
    ] = None,
    horizon: Annotated[int | None, option("N", "Periods to plan, with cross prices.")] = None,
    price_step: Annotated[float | None, option("STEP", "Allow only multiples of this.")] = None,
    widen: Annotated[float, option("SHARE", "Allow prices this far past those seen.")] = 0.0,
    json: Json = False,
    **options: Any,
) -> None:
    """Estimate each product's demand from a sales file.

    Columns with usual names are found without options; "none" turns one off.
    """
    from sellby.estimation.assumptions import Assumptions
    from sellby.estimation.result import TARGETS
    from sellby.tabular.writing import check_target

    assumptions: dict[str, Any] = {
        "unit_cost": unit_cost,
        "holding_cost": holding_cost,
        "salvage_value": salvage_value,
        "shortage_cost": shortage_cost,
        "old_demand": numbers(old_demand, "--old-demand") or (),
        "horizon": horizon,
        "price_step": price_step,
        "widen": widen,
    }
    if (given := Assumptions(**assumptions)) != Assumptions() and out is None:
        name = f" ({unit_cost!r} is not a cost, and is taken for a column)" * bool(
            given.cost_column
        )
        fault = f"costs and price limits go into the file that --out names{name}"
        raise InputError(f"{fault}; add --out")
    if out is not None:
        check_target(out, [sales], TARGETS)
    with progress_bar("Fitting") as progress:
        found = sellby.fit(
            sales,
            form=form,
            noise=noise,
            at=settings(at),
            cross_prices=cross_prices,
            progress=progress,
            **options,
        )
    if out is not None:
        found.save(out, **assumptions)
    if json:
        print_json(found.to_dict())
        return
    _print_fit(found)
    if out is not None:
        is_problem = out.suffix.lower() == ".toml"
        follow = f"solve {out}" if is_problem else f"batch {out} --out prices.csv"
        print(f"\nWrote {out}. Next: sellby {follow}")


def _print_fit(found: "Fit") -> None:
    controls = f", controls = {' + '.join(found.controls)}" if found.controls else ""
    print(f"Columns: {found.columns}{controls}")
    if not found.columns.shows_sold_out:
        print("No column marks sold-out days (--stockout), so sales are taken for demand.")
    if len(found.products) <= _IN_FULL:
        for product in found.products:
            for age in product.ages:
                where = [product.name, f"age {age.age}" if found.columns.age else ""]
                _print_age(", ".join(filter(None, where)) or "All rows", age)
        return
    rows = [
        (product.name, age.age, len(age.history), *_summary(age))
        for product in found.products[:_LISTED]
        for age in product.ages
    ]
    headers = ("product", "age", "rows", "demand ± standard error", "held-out error", "warnings")
    print()
    print_table(headers, rows)
    if len(found.products) > _LISTED:
        print(f"... and {len(found.products) - _LISTED:,} more products, which --json lists.")


def _with_error(estimate: "Estimate") -> str:
    error = "?" if estimate.standard_error is None else figure(estimate.standard_error, 2)
    return f"{figure(estimate.value, 4)} ± {error}"


def _summary(age: "AgeFit") -> tuple[str, float | str, str]:
    demand = "\n".join(f"{name} {_with_error(e)}" for name, e in age.estimates.items())
    error = age.held_out.error if age.held_out else ""
    return demand, error, "\n".join(doubt.kind for doubt in age.doubts)


def _print_age(title: str, age: "AgeFit") -> None:
    days = age.history
    seen = f"prices {figure(days.price.min())} to {figure(days.price.max())}"
    print(f"\n{title}: {len(days):,} rows, {days.sold_out.sum():,} sold out, {seen}")
    if age.demand is None:
        print(f"  {age.doubts[0]}")
        return
    print(
        f"  {age.demand['form']} demand, {age.demand['noise']['dist']} noise (± a standard error)"
    )
    lines = [*age.estimates.items(), *age.effects.items()]
    width = max(len(name) for name, _ in lines)
    for name, estimate in lines:
        print(f"  {name:<{width}}  {_with_error(estimate)}")
    if scores := age.held_out:
        print(f"  Forecasting the last {scores.rows} rows from the rest (lower is better):")
        for name, rows in (("log_loss", "all rows"), ("error", "rows not sold out")):
            ours, line, mean = (
                figure(getattr(scores, way + name), 4) for way in ("", "least_squares_", "mean_")
            )
            others = f"least squares {line}, price-blind mean {mean}"
            print(f"    {name.replace('_', ' ')} on {rows}: {ours} ({others})")
