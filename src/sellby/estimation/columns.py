"""Which column of a sales file holds what. Where two could, the user is asked."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sellby.errors import InputError
from sellby.tabular.keys import is_key
from sellby.tabular.names import fold, listed, stem, vocabulary
from sellby.tabular.numbers import read_flag, read_number
from sellby.tabular.sheet import Sheet

_USUAL = {
    "price": vocabulary(
        "price unit_price price_per_unit average_price avg_price mean_price selling_price "
        "sale_price sales_price sell_price retail_price shelf_price net_price price_paid preis "
        "verkaufspreis stückpreis einzelpreis prix prix_unitaire precio precio_unitario prezzo "
        "preço prijs pris hinta cena fiyat цена ціна τιμή מחיר السعر "
        "价格 價格 单价 售价 価格 単価 가격"
    ),
    "units": vocabulary(
        "units units_sold unit_sales sold_units total_units quantity quantity_sold qty qty_sold "
        "sales_qty sales_quantity sales_units sold volume total_volume sales_volume demand menge "
        "absatz anzahl stück verkauft quantité cantidad unidades quantità quantidade aantal antal "
        "ilość množství adet miktar количество кол-во кількість продано ποσότητα כמות الكمية "
        "销量 銷量 数量 數量 販売数 販売数量 수량 판매량"
    ),
    "stockout": vocabulary(
        "stockout sold_out out_of_stock oos sellout censored ausverkauft rupture épuisé agotado "
        "esaurito esgotado uitverkocht распродано 缺货 售罄 欠品 完売 품절"
    ),
    "date": vocabulary(
        "date dt sale_date sales_date business_date order_date transaction_date datetime timestamp "
        "week_ending week_start datum fecha data dato tarih дата ημερομηνία 日期 日付 날짜"
    ),
    "age": vocabulary(
        "age age_days age_in_days days_old stock_age product_age batch_age days_on_shelf alter "
        "edad età idade leeftijd возраст 库龄 経過日数"
    ),
    "cost": vocabulary(
        "unit_cost cost cost_per_unit cost_price purchase_price einkaufspreis coût coste costo "
        "custo себестоимость 成本 进价 原価 원가"
    ),
}
# These count only where no column has a usual name.
_LIKELY = {
    "price": r"(?!.*(cost|purchase|total|compet|rival|list|regular|base|full)).*(price|preis).*",
    "units": r"(total|daily|weekly)?sales|saleamount|amount|count|ventes|ventas|vendite|продажи"
    r"|(?!.*(stock|order|waste|return|deliver|hand|left|receiv)).*(units|qty|quantity|sold$).*",
    "stockout": r"(is|was|hours)?(stockout|soldout|outofstock).*",
    "date": r"day|week|period|tag|jour|dia|(?!.*(exp|sellby|useby|best|deliv|birth|up)).*date",
}
_PLAINLY_UNITS = re.compile("units|qty|quantity|sold|count$")
_NONE = "none"


@dataclass(frozen=True)
class Columns:
    """The title of the column that has each role, or None where the file has none."""

    price: str
    units: str
    stockout: str | None
    date: str | None
    age: str | None
    cost: str | None
    by: tuple[str, ...]


def is_usual(name: str) -> bool:
    """Whether a sales file is likely to have a column of this name."""
    return is_key(name) or any(_candidates([name], role) for role in _USUAL)


def choose_columns(
    sheet: Sheet, named: Mapping[str, str | None], by: Sequence[str] | None, taken: Sequence[str]
) -> Columns:
    """The columns that were `named` for a role, and for the other roles those with usual names.

    The name "none" leaves a role empty. Columns in `taken` are not offered for any.
    """
    chosen: dict[str, Any] = {
        role: sheet.column(name, f"--{role}") if _is_column(sheet, name) else None
        for role, name in named.items()
        if name is not None
    }
    keys = [sheet.column(name, "--by") for name in by or () if _is_column(sheet, name)]
    used = [column for column in (*chosen.values(), *keys) if column]
    for column in used:
        if used.count(column) > 1:
            raise InputError(f"{sheet.source}: `{column}` is given twice; give each role its own")
    free = [column for column in sheet.columns if column not in (*used, *taken)]
    for role in _USUAL:
        if role not in chosen:
            chosen[role] = _recognise(sheet, free, role)
            free = [column for column in free if column != chosen[role]]
    for role, holds in (("price", "the price of a unit"), ("units", "the units sold")):
        if chosen[role] is None:
            mend = f"name it with --{role}, from {listed(sheet.columns, 30)}"
            raise InputError(f"{sheet.source}: cannot tell which column holds {holds}; {mend}")
    if named.get("units") is None:
        _doubt_units(sheet, chosen["units"])
    keys = list(filter(is_key, free)) if by is None else keys
    if by is None and not keys and chosen["date"] is None:
        _doubt_pooling(sheet, free)
    return Columns(**chosen, by=tuple(keys))


def _is_column(sheet: Sheet, name: str) -> bool:
    return fold(name) != _NONE or bool(sheet.find(name))


def _candidates(columns: Sequence[str], role: str) -> list[str]:
    usual = [column for column in columns if stem(column) in _USUAL[role]]
    if usual or role not in _LIKELY:
        return usual
    return [column for column in columns if re.fullmatch(_LIKELY[role], stem(column))]


def _recognise(sheet: Sheet, free: Sequence[str], role: str) -> str | None:
    found = _candidates(free, role)
    if len(found) <= 1:
        return found[0] if found else None
    if role == "cost":
        return None  # A fit needs no cost. Writing a problem asks for one.
    raise InputError(f"{sheet.source}: {role} could be {listed(found)}; choose one with --{role}")


def _doubt_units(sheet: Sheet, column: str) -> None:
    """A column called `sales` holds money as often as units."""
    if any(read_number(cell).is_money for cell in sheet.distinct(column)[1][:100]):
        mend = "name the column of units sold with --units"
        raise InputError(f"{sheet.source}: `{column}` holds money, not units; {mend}")
    if stem(column) not in _USUAL["units"] and not _PLAINLY_UNITS.search(stem(column)):
        mend = "if it holds money the fit is wrong; --units confirms or corrects the choice"
        sheet.warnings.append(f"{sheet.source}: `{column}` was taken as units sold; {mend}")


def _doubt_pooling(sheet: Sheet, unused: Sequence[str]) -> None:
    """With dates, repeats show that products were pooled. Without them nothing would."""
    for column in unused:
        cells = sheet.distinct(column)[1]
        if 1 < len(cells) <= len(sheet) / 2 and all(map(_is_word, cells)):
            mend = f"if `{column}` tells products apart give it to --by, and otherwise --by none"
            sheet.warnings.append(f"{sheet.source}: all rows were taken for one product; {mend}")
            return


def _is_word(cell: Any) -> bool:
    return math.isnan(read_flag(cell)) and math.isnan(read_number(cell).value("."))
