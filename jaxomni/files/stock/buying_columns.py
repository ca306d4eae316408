"""What stock exports call a buyer's facts: cost, price, pack, minimum, lead time and supplier."""

import re

from jaxomni.files.sales.cells import Column, as_text, key_of, word_set, words_of
from jaxomni.files.sales.quantities import is_blank, looks_numeric
from jaxomni.planning.durations import days_in_unit

# These two count in cases, and become `costs.order` and `plan.minimum`.
CASE_COST, MINIMUM_CASES = "case cost", "minimum cases"
LEAD_DAYS = "lead_times.days"
# By key: the role in words, and the usual names, the best first.
ROLES = {
    "costs.order": (
        "unit cost",
        """unitcost costperitem costperunit costeach defaultunitcost costprice purchaseprice
        purchasecost buyprice buyingprice supplierprice suppliercost vendorprice vendorcost itemcost
        productcost variantcost cost landedcost lastcost standardcost averagecost avgcost
        einkaufspreis ekpreis ek prixdachat prixachat coutunitaire cout costounitario costeunitario
        preciodecompra preciodecoste costo coste prezzodiacquisto precodecusto custo inkoopprijs
        kostprijs cenazakupu""",
    ),
    CASE_COST: (
        "cost of a case",
        "casecost costpercase caseprice pricepercase packcost costperpack",
    ),
    "costs.lost": (
        "price",
        """sellingprice retailprice sellprice salesprice regularprice variantprice price unitprice
        saleprice listprice retail rrp msrp verkaufspreis vkpreis vk preis prixdevente prix
        preciodeventa pvp precio prezzodivendita prezzo precodevenda preco verkoopprijs prijs
        cenasprzedazy""",
    ),
    "plan.pack": (
        "case pack",
        """casepack casepackqty casepacksize unitspercase qtypercase quantitypercase casesize
        caseqty casequantity casecount ordermultiple orderincrement unitsperpack packqty
        packquantity packsize unitspercarton cartonqty cartonsize unitsperbox boxqty outerqty vpe
        verpackungseinheit gebinde colisage pcb unidadesporcaja""",
    ),
    "plan.minimum": (
        "minimum order",
        """moq minimumorderquantity minimumorderqty minorderquantity minorderqty minimumorder
        minorder orderminimum mindestbestellmenge mindestabnahme minimumdecommande pedidominimo
        ordineminimo""",
    ),
    MINIMUM_CASES: (
        "minimum order in cases",
        "moqcases moqpacks minimumcases mincases minordercases",
    ),
    "plan.service": ("service", "servicelevel servicetarget targetservicelevel targetfillrate"),
    "product.supplier": (
        "supplier",
        """supplier suppliername vendor vendorname defaultvendorname defaultvendor defaultsupplier
        preferredsupplier preferredvendor primarysupplier primaryvendor mainsupplier lieferant
        fournisseur proveedor fornitore fornecedor leverancier dostawca supplierid vendorid""",
    ),
    "product.name": (
        "name",
        """name productname itemname title producttitle itemdescription productdescription
        description product item artikelbezeichnung bezeichnung artikelname designation libelle nom
        nombre descripcion nome descrizione omschrijving naam nazwa""",
    ),
    "product.group": (
        "group",
        """group productgroup category productcategory reportingcategory categories producttype
        department family warengruppe kategorie famille categorie familia categoria""",
    ),
    "product.like": ("the product that it is like", "like sellslike likesku similarto replaces"),
    "plan.discontinued": ("discontinued", "discontinued archived delisted obsolete"),
}
_LEAD = re.compile(
    r"(?:supplier|vendor|delivery|avg|average)?(?:leadtimes?|lead|lt|deliverytime|lieferzeit|"
    r"delaidelivraison|delai|plazodeentrega|tempodiconsegna|levertijd)(?:in|en)?(.*)"
)
# What a heading may add without a change of meaning.
_ASIDES = word_set(
    "$ € £ ¥ usd eur gbp cad aud nzd chf sek nok dkk pln ex excl vat tax net netto ht"
)
_CASE = re.compile(
    r"(?i)(?:(?:case|pack|box|carton|cs)(?: of |/| )?|x ?)?(\d+)"
    r"(?: ?-?(?:pk|pack|pcs?|ea|each|ct|units?|st|stk|/ ?(?:cs|case)|per case))?\.?"
)


def buying_columns(columns: list[Column]) -> dict[str, Column]:
    """The best column for each key."""
    found = {}
    for key, (_, names) in ROLES.items():
        named = [c for name in names.split() for c in columns if name in _spellings(c.name)]
        if key == "plan.pack":
            # A pack size of "500 g" is not one of a case.
            named = [c for c in map(as_counts, named) if _mostly_numbers(c)]
        filled = [c for c in named if not all(map(is_blank, c.values))]
        if named:
            found[key] = (filled or named)[0]
    if timed := [c for c in columns if lead_unit(c.name) is not None]:
        found[LEAD_DAYS] = timed[0]
    return found


def lead_unit(heading: str) -> float | None:
    """The days in a lead time column's unit; 0 if it names none, and None for other columns."""
    match = _LEAD.fullmatch(key_of(heading))
    if match is None or not match[1]:
        return None if match is None else 0.0
    return days_in_unit(match[1])


def as_counts(column: Column) -> Column:
    """With "case of 12" and "12 pk" as 12."""
    matches = ((_CASE.fullmatch(as_text(cell)), cell) for cell in column.values)
    return column._replace(values=[match[1] if match else cell for match, cell in matches])


def _spellings(heading: str) -> set[str]:
    words = [word for word in words_of(heading) if word not in _ASIDES]
    return {"".join(words), "".join(words).removesuffix("units").removesuffix("in")}


def _mostly_numbers(column: Column) -> bool:
    cells = [cell for cell in column.values if not is_blank(cell)]
    return 2 * sum(map(looks_numeric, cells)) >= len(cells)
