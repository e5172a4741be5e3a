"""The usual names of the columns that tell one product from another."""

from typing import Any

from sellby.tabular.names import stem, vocabulary

_THINGS = vocabulary(
    "product item sku article ean upc gtin plu barcode variant type store shop branch outlet "
    "location site region city market channel produkt artikel filiale produit magasin producto "
    "artículo tienda prodotto articolo negozio produto loja winkel vare butik towar sklep ürün "
    "mağaza товар артикул продукт магазин номенклатура προϊόν 商品 产品 產品 门店 店舗 상품 매장"
)
_KINDS = vocabulary("id code name no nr nbr num number nummer key код 名 名称 编码 编号 コード 명")
_ALONE = vocabulary("name description bezeichnung désignation наименование 品名")
_NAMES = _ALONE.union(
    _THINGS, *({thing + kind, kind + thing} for thing in _THINGS for kind in _KINDS)
)


def is_key(name: Any) -> bool:
    """Whether a column name is one such as `product`, `SKU` or `store_id`."""
    return stem(name) in _NAMES
