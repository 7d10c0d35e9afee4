"""Queries as Rave, OpenClinica and ODM 2.0 write them."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

TAGS = ("Query", "DiscrepancyNote")
_NO_QUESTION = ("annotation", "reason for change")


@dataclass(frozen=True)
class Query:
    key: str
    status: str
    """The system's own word."""
    text: str
    opened: str

    def after(self, earlier: "Query | None") -> "Query":
        """Its last state, with the words and the date with which it was raised."""
        if earlier is None:
            return self
        status, text = self.status or earlier.status, earlier.text or self.text
        return Query(self.key, status, text, earlier.opened or self.opened)


def read_query(element: Element, changed: str) -> Query | None:
    """``changed`` is the time of the transaction that holds it. A mere note gives None."""
    if element.get("NoteType", "").lower() in _NO_QUESTION:
        return None
    status = element.get("Status") or element.get("State", "")
    dates = [each.get("DateCreated") for each in element.iter()]
    dates += [stamp.text for stamp in element.iter("DateTimeStamp")]
    if status.lower() in ("open", "new", "candidate"):
        dates += [changed, element.get("LastUpdateDatetime"), element.get("DateUpdated")]
    texts = (element.get("Value"), element.findtext("Value"), element.findtext(".//Description"))
    return Query(
        element.get("QueryRepeatKey") or element.get("ID") or element.get("OID", ""),
        status,
        next(filter(None, texts), ""),
        min(filter(None, dates), default="").strip(),
    )
