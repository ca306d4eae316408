"""What a status says of a sale, in the common European languages."""

import enum
import itertools
import re
from typing import Any

from jaxomni.files.sales.cells import words_of


class Status(enum.Enum):
    SOLD = enum.auto()
    CANCELLED = enum.auto()
    REFUNDED = enum.auto()
    FAILED = enum.auto()  # or never placed, as a draft
    UNKNOWN = enum.auto()


NO_SALE = (Status.CANCELLED, Status.REFUNDED, Status.FAILED)


def any_of(text: str) -> re.Pattern[str]:
    """Without letter case or accents. A star stands for any ending."""
    return re.compile("|".join(word.replace("*", r"\w*") for word in text.split()))


_NO_SALE = {
    Status.CANCELLED: any_of(
        "cancel* cxl void voids voided deleted revoked withdrawn aborted storn* annul* anul* "
        "abgebrochen widerrufen geloscht geannuleerd makuler* avbruten avbrutt kansellert "
        "peru(u?te)?ttu zrusen* torolve iptal отмен* ακυρ*"
    ),
    Status.REFUNDED: any_of(
        "refund refunds refunded return returns returned reversal reversed chargeback restocked "
        "(ruck|zuruck)?erstatt* retour retoure retourne* retourniert ruckgabe gutschrift "
        "rembours* avoir reembols* devol* devuelt* estorn* rimbors* reso terugbetaald "
        "geretourneerd zwrot* zwrocon* aterbetal* refunder* retur palautettu hyvitetty vracen* "
        "rambursat* visszateritve iade возврат*"
    ),
    Status.FAILED: any_of(
        "fail failed failure unsuccessful declined denied rejected refused expired abandoned "
        "fraud fraudulent error draft quote quotation trash test fehlgeschlagen abgelehnt entwurf "
        "angebot echou* echec refusee? brouillon devis fallid* rechazad* borrador fallit* "
        "rifiutat* bozza falh* malsucedid* recusad* rascunho mislukt geweigerd nieudan* "
        "odrzucon* misslyck* mislykk* fejlet epaonnistu* selhal* esuat* sikertelen basarisiz"
    ),
}
# An order that has not reached one of these steps yet is demand all the same.
_STEPS = any_of(
    "(un)?paid (un)?shipped (un)?fulfilled dispatched despatched delivered invoiced billed sent "
    "picked packed collected received (un)?bezahlt versandt versendet verschickt (aus)?geliefert "
    "zugestellt abgeholt payee?s? expedie* livree? facturee? pagad* enviad* entregad* facturad* "
    "pagat* spedit* consegnat* evaso pag[oa] entregue faturad* betaald verzonden (af)?geleverd "
    "bezorgd oplacon* wyslan* dostarczon* betald betalt skickad sendt lever(er)?(ad|et|t) "
    "maksettu toimitettu zaplacen* odeslan* dorucen* livrat* оплачен* доставлен*"
)
_SOLD = any_of(
    "sale sales sold complete completed done finished final finali[sz]ed closed open ok success "
    "successful succeeded approved accepted confirmed authori[sz]ed captured settled posted booked "
    "placed ordered created new valid normal regular active inactive discontinued processing "
    "processed progress pending awaiting waiting hold backorder* preorder* scheduled ready "
    "transit shipping delivery pickup preparing served partial partially eligible archived locked "
    "abgeschlossen erledigt verkauf verkauft offen neu bestatigt bestellt gebucht bearbeitung "
    "ausstehend wartend wartestellung abholbereit erfolgreich aktiv terminee? vente vendue? "
    "validee? confirmee? cours attente completad* completo finalizad* venta vendid* confirmad* "
    "aprobad* pendiente procesando espera completat* concluso vendita vendut* confermat* "
    "lavorazione attesa sospeso concluid* venda aprovad* pendente processando aguardando "
    "afgerond voltooid verkoop verkocht behandeling afwachting wacht zrealizowan* zakonczon* "
    "sprzedaz realizacji oczekuj* wstrzyman* slutford fardigbehandlad behandlas gennemfort "
    "fullført gennemført behandles valmis kasittelyssa dokoncen* vyrizen* finalizat* teljesitve "
    "tamamlandi выполнен*"
)
SALE = any_of(
    "sale sales sold verkauf verkaufe verkauft barverkauf vente ventes venta ventas vendita "
    "vendite venda vendas verkoop sprzedaz forsaljning salg myynti prodej vanzare eladas satis "
    "продажа"
)
# A type of row that is a sale. As a status, "payment" says nothing without another word.
_SALE_TYPES = any_of("payment order invoice receipt purchase charge rechnung zahlung facture")
_PARTLY = any_of("part partial* partly teil* partiel* parcial* parzial* gedeeltelijk czesciow*")
_NOT = any_of("not no non never nicht kein keine pas nao niet nie ej ikke inte")


def is_partly(cell: Any) -> bool:
    return any(map(_PARTLY.fullmatch, words_of(cell)))


def status_of(cell: Any) -> Status:
    """By whole words. A blank says nothing against the sale."""
    words = words_of(cell)

    def has(pattern: re.Pattern[str]) -> bool:
        return any(map(pattern.fullmatch, words))

    found = [status for status, pattern in _NO_SALE.items() if has(pattern)]
    if "credit" in words and {"note", "memo"} & set(words):
        found.append(Status.REFUNDED)
    if Status.REFUNDED in found and Status.FAILED in found:
        return Status.UNKNOWN  # a refund that was declined, or a failure that was refunded
    if found:
        # In "Cancelled, not paid" the "not" belongs to another word.
        denied = bool(_NOT.fullmatch(words[0])) and not (has(_STEPS) or has(_SOLD))
        partly = any(
            _PARTLY.fullmatch(one) and _NO_SALE[found[0]].fullmatch(other)
            for pair in itertools.pairwise(words)
            for one, other in (pair, pair[::-1])
        )
        return Status.SOLD if denied or partly else found[0]
    if not words or has(_STEPS) or (len(words) == 1 and has(_SALE_TYPES)):
        return Status.SOLD
    pending = not has(_NOT) or "eligible" in words
    return Status.SOLD if (has(_SOLD) or has(SALE)) and pending else Status.UNKNOWN
