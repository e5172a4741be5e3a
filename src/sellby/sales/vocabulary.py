"""The names that sales files give their columns, in several languages."""

import re
from collections.abc import Sequence

from sellby.tabular.keys import is_key
from sellby.tabular.names import stem, vocabulary

USUAL = {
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
        "week_ending week_start datum fecha data dato tarih дата ημερομηνία 日期 日付 날짜 "
        "销售日期"
    ),
    "age": vocabulary(
        "age age_days age_in_days days_old stock_age product_age batch_age days_on_shelf alter "
        "edad età idade leeftijd возраст 库龄 経過日数"
    ),
    "cost": vocabulary(
        "unit_cost cost cost_per_unit cost_price purchase_price einkaufspreis coût coste costo "
        "custo себестоимость 成本 进价 原価 원가 wholesale wholesale_price wholesale_cost "
        "buying_price prix_achat total_cost line_cost cogs 批发价 批发价格"
    ),
    "revenue": vocabulary(
        "revenue total_revenue total_price line_total turnover takings sales_value umsatz "
        "gesamtpreis chiffre_affaires montant importe ingresos ricavi omzet выручка сумма "
        "销售额 销售金额 金额 売上 매출"
    ),
    "in_stock": vocabulary("in_stock is_in_stock available is_available vorrätig disponible 有货"),
    "stock_left": vocabulary(
        "leftover leftovers left left_over stock_left units_left unsold remaining closing_stock "
        "ending_stock end_stock ending_inventory closing_inventory restbestand invendus sobrante "
        "остаток 剩余"
    ),
    "stocked": vocabulary(
        "stock stocked opening_stock starting_stock opening_inventory inventory on_hand "
        "stock_on_hand stock_level inventory_level bestand 库存 在庫"
    ),
    "deliveries": vocabulary(
        "delivered deliveries delivery received receipts units_received units_delivered "
        "qty_received lieferung livraison 进货量 入荷"
    ),
    "open": vocabulary("open is_open store_open shop_open geöffnet ouvert abierto 营业"),
    "closed": vocabulary("closed is_closed closure store_closed geschlossen fermé cerrado"),
    "promotion": vocabulary(
        "promo promotion on_promo on_promotion is_promo promo_flag promotion_flag promoted "
        "activity_flag on_offer aktion promoción promozione акция 促销"
    ),
    "holiday": vocabulary(
        "holiday is_holiday holiday_flag public_holiday bank_holiday state_holiday feiertag férié "
        "festivo праздник 节假日 祝日"
    ),
    "category": vocabulary(
        "category category_name product_category department dept family product_group kategorie "
        "warengruppe catégorie famille rayon categoría categoria категория 分类 分类名称 品类"
    ),
}
_QUANTITY = "(units|qty|quantity|sold|volume|kg|销量|数量)"
_PRICE = "(price|preis|prix|单价|价格|售价)"
_MARKED_DOWN = "(markdown|markeddown|reduced|discounted|clearance|sticker|打折|折扣)"
_REGULAR = "(regular|full|normal|正常)"
# These count only where no column has a usual name.
_LIKELY = {
    "price": r"(?!.*(cost|purchase|total|compet|rival|list|regular|base|full)).*(price|preis).*"
    r"|(正常)?销售单价",
    "units": r"(total|daily|weekly)?sales|saleamount|amount|count|ventes|ventas|vendite|продажи"
    r"|(?!.*(stock|order|waste|return|deliver|hand|left|receiv)).*(units|qty|quantity|sold$).*"
    r"|总销量",
    "stockout": r"(is|was|hours)?(stockout|soldout|outofstock).*",
    "date": r"day|week|period|tag|jour|dia|(?!.*(exp|sellby|useby|best|deliv|birth|up)).*date",
    "revenue": r"(total|net|gross|line)?(sales|amount|total|value)|salesamount|.*revenue.*",
    "category": r".*category.*|(cat|dept)id",
    "markdown_units": f"(?=.*{_MARKED_DOWN})(?!.*{_PRICE}).*{_QUANTITY}.*",
    "markdown_price": f"(?=.*{_MARKED_DOWN}).*{_PRICE}.*",
    "regular_units": f"(?=.*{_REGULAR})(?!.*{_PRICE}).*{_QUANTITY}.*",
    "regular_price": f"(?=.*{_REGULAR}).*{_PRICE}.*",
}
_PLACES = re.compile(
    "store|shop|branch|outlet|location|site|region|city|market|filiale|magasin|tienda|negozio|loja"
    "|winkel|butik|sklep|magaza|магазин|门店|店舗|매장"
)
_ITEMS = vocabulary("单品 单品名称 单品编码")


def candidates(titles: Sequence[str], role: str) -> list[str]:
    """The titles that could have this role: those with a usual name, or else a likely one."""
    usual = [title for title in titles if stem(title) in USUAL.get(role, ())]
    if usual or role not in _LIKELY:
        return usual
    return [title for title in titles if re.fullmatch(_LIKELY[role], stem(title))]


def is_label(title: str) -> bool:
    """Whether a column of this name tells products apart."""
    return is_key(title) or stem(title) in _ITEMS


def is_place(title: str) -> bool:
    """Whether a column of this name says where a product is sold, and not what it is."""
    return bool(_PLACES.search(stem(title)))


def is_total(title: str) -> bool:
    """Whether a column of this name adds others up."""
    return bool(re.search("total|gesamt|总|合计", stem(title)))


def is_usual(title: str) -> bool:
    """Whether a sales file is likely to have a column of this name."""
    return is_label(title) or any(candidates([title], role) for role in USUAL)
