"""The options that the commands on sales share, each group written once as a function."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from sellby.cli.table_options import DecimalMark, Encoding, SheetName
from sellby.cli.worker_options import Scheduler, TimeLimit, Workers
from sellby.errors import InputError

Command = TypeVar("Command", bound=Callable[..., None])
Sales = Annotated[Path, typer.Argument(metavar="SALES", help="CSV, TSV, Excel or Parquet.")]


def option(metavar: str, text: str) -> Any:
    """An option that takes a value."""
    return typer.Option(metavar=metavar, help=text)


def with_options(*groups: Callable[..., None]) -> Callable[[Command], Command]:
    """Give a command the parameters of each group, which it receives in its `**` argument."""

    def extend(command: Command) -> Command:
        functions: list[Callable[..., None]] = [command, *groups]
        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for function in functions
            for parameter in inspect.signature(function).parameters.values()
            if parameter.kind is not inspect.Parameter.VAR_KEYWORD
        ]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return extend


def reading(
    date: Annotated[str | None, option("COL", "The day of the sale.")] = None,
    by: Annotated[str | None, option("COL[,COL...]", "What tells products apart.")] = None,
    units: Annotated[str | None, option("COL", "Units sold; none for one a row.")] = None,
    price: Annotated[str | None, option("COL", "The price of a unit.")] = None,
    revenue: Annotated[str | None, option("COL", "A row's takings, in place of a price.")] = None,
    prices: Annotated[Path | None, option("FILE", "Prices, in a table of their own.")] = None,
    stockout: Annotated[str | None, option("COL", "Above zero, or yes, if sold out.")] = None,
    in_stock: Annotated[str | None, option("COL", "Zero, or no, if sold out.")] = None,
    stock_left: Annotated[str | None, option("COL", "The stock after the day's sales.")] = None,
    stocked: Annotated[str | None, option("COL", "The stock before them.")] = None,
    age: Annotated[str | None, option("COL", "The age of the stock; fresh is 0 or 1.")] = None,
    markdown_units: Annotated[str | None, option("COL", "Units sold marked down.")] = None,
    markdown_price: Annotated[str | None, option("COL", "Their price.")] = None,
    controls: Annotated[
        str | None, option("NAME[,NAME...]", "Other columns that move demand.")
    ] = None,
    product: Annotated[str | None, option("KEY[,KEY...]", "Only this product.")] = None,
    sum_by_day: Annotated[
        bool, typer.Option("--sum-by-day", help="Add up each day's rows. Only fit needs telling.")
    ] = False,
    layout: Annotated[
        str | None, option("long|wide", "Wide has a column for each product or day.")
    ] = None,
    encoding: Encoding = None,
    decimal: DecimalMark = None,
    date_order: Annotated[str | None, option("dmy|mdy", "If 01/02/2026 is unclear.")] = None,
    sheet: SheetName = None,
) -> None:
    """What is where in the sales file."""


def history(
    as_of: Annotated[
        str | None, option("DATE", "The last day known. [default: the file's]")
    ] = None,
    country: Annotated[
        str | None, option("CODE", "For public holidays, as in FR or DE-BY.")
    ] = None,
    deliveries: Annotated[str | None, option("COL", "Units that arrived that day.")] = None,
    category: Annotated[str | None, option("COL", "Products that learn from one another.")] = None,
) -> None:
    """What a forecast learns from."""


def outlook(
    days: Annotated[int, option("N", "Periods to cover; weeks in a weekly file.")] = 1,
    future: Annotated[
        Path | None, option("FILE", "Planned prices, promotions, holidays and closures.")
    ] = None,
    at: Annotated[str | None, option("NAME=VALUE[,...]", "Controls in the coming periods.")] = None,
) -> None:
    """The periods to be forecast."""


def terms(
    unit_cost: Annotated[
        str | None, option("COST|COL", "An amount, a share of the price such as 35%, or a column.")
    ] = None,
    shelf_life: Annotated[str | None, option("N|COL", "Periods that a unit is on sale.")] = None,
    lead_time: Annotated[str | None, option("N|COL", "Periods until an order arrives.")] = None,
    case_size: Annotated[str | None, option("N|COL", "Orders are multiples of this.")] = None,
    min_order: Annotated[str | None, option("N|COL", "The least order above zero.")] = None,
    oldest_first: Annotated[
        str | None, option("SHARE|COL", "Customers who take the oldest unit. [default: 0.5]")
    ] = None,
    salvage_value: Annotated[str | None, option("COST|COL", "Worth of an expired unit.")] = None,
    shortage_cost: Annotated[str | None, option("COST|COL", "Penalty for a lost sale.")] = None,
    products: Annotated[Path | None, option("FILE", "Such facts, for each product.")] = None,
) -> None:
    """What sales cannot tell of each product."""


def pricing(
    hold_prices: Annotated[
        bool, typer.Option("--hold-prices", help="Change no regular price.")
    ] = False,
    max_change: Annotated[str, option("SHARE", "The largest move of a price.")] = "10%",
    explore: Annotated[bool, typer.Option("--explore", help="Propose price tests too.")] = False,
    price_step: Annotated[float | None, option("STEP", "New prices are multiples of this.")] = None,
    price_endings: Annotated[
        str | None, option("END[,END...]", "Or end so, as in .49,.99.")
    ] = None,
) -> None:
    """How regular prices may change."""


def running(
    workers: Workers = None, scheduler: Scheduler = None, time_limit: TimeLimit = None
) -> None:
    """Where the products are solved."""


def settings(text: str | None) -> dict[str, str]:
    """The pairs that were given to --at."""
    pairs = [word.partition("=") for word in text.split(",")] if text else []
    if not all(name and value for name, _, value in pairs):
        raise InputError(f"--at: {text!r} is not a list of settings; write weekday=sat,promotion=0")
    return {name.strip(): value.strip() for name, _, value in pairs}
