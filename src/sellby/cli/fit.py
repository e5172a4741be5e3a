"""`sellby fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sellby
from sellby.cli.options import Json, numbers
from sellby.cli.table_options import DecimalMark, Encoding, SheetName
from sellby.cli.terminal import figure, print_json, print_table, progress_bar
from sellby.errors import InputError

if TYPE_CHECKING:
    from sellby.estimation.product import AgeFit
    from sellby.estimation.result import Fit
    from sellby.problem.fit_record import Estimate

_IN_FULL = 3
_LISTED = 200


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def fit(
    sales: Annotated[Path, typer.Argument(metavar="SALES", help="CSV, TSV, Excel or Parquet.")],
    price: Annotated[str | None, _option("COL", "The price of a unit.")] = None,
    units: Annotated[str | None, _option("COL", "Units sold.")] = None,
    stockout: Annotated[str | None, _option("COL", "Above zero, or yes, if sold out.")] = None,
    date: Annotated[str | None, _option("COL", "The day of the sale.")] = None,
    age: Annotated[str | None, _option("COL", "The age of the stock; fresh is 0 or 1.")] = None,
    by: Annotated[str | None, _option("COL[,COL...]", "What tells products apart.")] = None,
    product: Annotated[str | None, _option("KEY[,KEY...]", "Fit only this product.")] = None,
    form: Annotated[
        str, _option("NAME", "linear, exponential, elastic, logit or auto.")
    ] = "linear",
    noise: Annotated[str, _option("NAME", "normal, gamma, lognormal, poisson, negbin.")] = "auto",
    controls: Annotated[
        str | None, _option("NAME[,NAME...]", "Columns, or weekday, month and trend.")
    ] = None,
    at: Annotated[
        str | None, _option("NAME=VALUE[,...]", "The controls on the day to be priced.")
    ] = None,
    cross_prices: Annotated[
        bool, typer.Option(help="Let ages that sell side by side draw on each other's customers.")
    ] = True,
    sum_by_day: Annotated[
        bool, typer.Option("--sum-by-day", help="Add up each day's rows, as from a till.")
    ] = False,
    out: Annotated[
        Path | None, _option("FILE", "Write a problem (.toml) or a catalogue (.csv, .xlsx).")
    ] = None,
    unit_cost: Annotated[
        str | None, _option("COST", "For --out: an amount, or a share of the price such as 40%.")
    ] = None,
    holding_cost: Annotated[str | None, _option("COST", "Of a unit kept overnight.")] = None,
    salvage_value: Annotated[str | None, _option("COST", "Worth of an expired unit.")] = None,
    shortage_cost: Annotated[str | None, _option("COST", "Penalty for a lost sale.")] = None,
    old_demand: Annotated[
        str | None, _option("SHARE[,...]", "Assume older ages, with these shares of fresh demand.")
    ] = None,
    horizon: Annotated[int | None, _option("N", "Periods to plan, with cross prices.")] = None,
    price_step: Annotated[float | None, _option("STEP", "Allow only multiples of this.")] = None,
    widen: Annotated[float, _option("SHARE", "Allow prices this far past those seen.")] = 0.0,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: Annotated[str | None, _option("dmy|mdy", "If 01/02/2026 is unclear.")] = None,
    sheet: SheetName = None,
    json: Json = False,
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
    if Assumptions(**assumptions) != Assumptions() and out is None:
        raise InputError("costs and price limits go into the file that --out names; add --out")
    if out is not None:
        check_target(out, [sales], TARGETS)
    with progress_bar("Fitting") as progress:
        found = sellby.fit(
            sales,
            price=price,
            units=units,
            stockout=stockout,
            date=date,
            age=age,
            by=by,
            product=product,
            form=form,
            noise=noise,
            controls=controls or (),
            at=_settings(at),
            cross_prices=cross_prices,
            sum_by_day=sum_by_day,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
            sheet=sheet,
            progress=progress,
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


def _settings(text: str | None) -> dict[str, str]:
    pairs = [word.partition("=") for word in text.split(",")] if text else []
    if not all(name and value for name, _, value in pairs):
        raise InputError(f"--at: {text!r} is not a list of settings; write weekday=sat,promotion=0")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _print_fit(found: "Fit") -> None:
    roles = found.to_dict()["columns"]
    taken = [
        f"{role} = {' + '.join(name) if isinstance(name, tuple) else name}"
        for role, name in roles.items()
        if name
    ]
    print(f"Columns: {', '.join(taken)}")
    if found.columns.stockout is None:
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
