"""Shopify's and Square's inventory exports, as a row for each product and location."""

import re

import pandas as pd

from jaxomni.files.sales.cells import Column, as_text, key_of

# What stands before the locations in Shopify's export of available quantities.
_SHOPIFY_OWN = re.compile(r"(url)?handle|title|option\d(name|value)|sku|barcode|hscode|coo|binname")
# The columns that are used, by their names without "(not editable)" or "(current)".
_SHOPIFY = """location available onhand committed incoming variantinventoryqty inventoryquantity
    costperitem variantprice price vendor type productcategory"""
_SQUARE = "defaultunitcost price defaultvendorname category categories reportingcategory archived"
_AT_LOCATION = re.compile(r"(Current Quantity|Price|Enabled) (.+)")
# What an export holds beside a platform's own columns may be a planner's, such as a lead time.
_PLATFORMS_OWN = re.compile(
    "variant|option|image|seo|google|stock|new|price|current|enabled|tax|modifier|onhandnew|"
    "inventory|unavailable|compare|included|weight|shipping|unitprice|unitand|pickup|delivery(?!time)|"
    "self|sellable|square|token|reference|item|variation|description|body|title|type|sku"
)


def recognised(columns: list[Column]) -> tuple[list[Column], str | None]:
    """The columns as any other table has them, and the platform's name."""
    keys = {key_of(column.name) for column in columns}
    if keys & {"handle", "urlhandle"} and keys & {"sku", "variantsku"} and "title" in keys:
        platform, reader = "Shopify", _shopify
    elif "itemname" in keys and any(key.startswith("currentquantity") for key in keys):
        platform, reader = "Square", _square
    else:
        return columns, None
    cells = {c.name: pd.Series(c.each(lambda x: x, object), c.rows) for c in reversed(columns)}
    table = reader(pd.DataFrame(cells).iloc[:, ::-1])
    return [Column.of(str(name), table[name]) for name in table], platform


def _shopify(table: pd.DataFrame) -> pd.DataFrame:
    table = table.rename(columns=lambda name: re.sub(r" ?\((not editable|current)\)", "", name))
    named = {key_of(name): name for name in table}
    handle = table[named.get("handle") or named["urlhandle"]]
    # A product's later variants are blank in the columns that its first fills.
    for name in (
        named[key] for key in ("title", "vendor", "type", "productcategory") if key in named
    ):
        table[name] = (
            table[name].where(table[name] != "").groupby(handle).transform("first").fillna("")
        )
    options = table[[name for key, name in named.items() if re.fullmatch(r"option\dvalue", key)]]
    kinds = [
        " / ".join(as_text(x) for x in row if x not in ("", "Default Title"))
        for row in options.to_numpy()
    ]
    titles = [
        f"{as_text(title)} - {kind}" if kind else title
        for title, kind in zip(table[named["title"]], kinds, strict=True)
    ]
    code = table[named.get("sku") or named["variantsku"]]
    stocks = {"available", "onhand", "variantinventoryqty", "inventoryquantity"} & named.keys()
    wide = not stocks and not {"location", "variantprice", "price"} & named.keys()
    places = [name for key, name in named.items() if wide and not _SHOPIFY_OWN.fullmatch(key)]
    found = _used(table.drop(columns=places), _SHOPIFY, code, titles)
    found = found.rename(columns={named.get("type"): "Product type"})
    if places:
        found = pd.concat(found.assign(Location=place, Available=table[place]) for place in places)
    elif len(options.columns):
        # The other rows hold only pictures.
        found = found[(code != "") | (options != "").any(axis=1)]
    absent = found.map(lambda cell: cell == "not stocked" or cell == "Not stocked")
    return found[~absent.any(axis=1).to_numpy()]


def _square(table: pd.DataFrame) -> pd.DataFrame:
    named = {key_of(name): name for name in table}
    blank = pd.Series("", table.index, object)
    kinds = table.get(named.get("variationname"), blank)
    titles = [
        as_text(item) + f" ({as_text(kind)})" * (kind not in ("", "Regular"))
        for item, kind in zip(table[named["itemname"]], kinds, strict=True)
    ]
    common = _used(table, _SQUARE, table.get(named.get("sku"), blank), titles)
    places = [
        m[2] for name in table if (m := _AT_LOCATION.fullmatch(name)) and m[1] == "Current Quantity"
    ]
    if not places:
        return common.assign(**{"Current Quantity": table[named["currentquantity"]]})
    parts = []
    for place in places:
        price = table.get(f"Price {place}", blank)
        price = price.where(price != "", table.get("Price", blank))
        stock = {"Current Quantity": table[f"Current Quantity {place}"]}
        price = price.where(price.map(key_of) != "variable", "")
        part = common.assign(Location=place, Price=price, **stock)
        parts.append(part[table.get(f"Enabled {place}", blank).map(key_of) != "n"])
    return pd.concat(parts)


def _used(table: pd.DataFrame, wanted: str, codes: pd.Series, titles: list[str]) -> pd.DataFrame:
    """A product without a code goes by its title, as it does in the platform's sales."""
    keys = {name: key_of(name) for name in table}
    kept = [n for n, key in keys.items() if key in wanted.split() or not _PLATFORMS_OWN.match(key)]
    return table[kept].assign(SKU=codes.where(codes != "", titles), Name=titles)
