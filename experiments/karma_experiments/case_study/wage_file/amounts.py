"""Cells as people write them: `CHF 15'000`, `$15k`, `1.234,5`, `Less than $15,000`, `900 bis unter 1 300`."""

import functools
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

CURRENCY = re.compile(
    r"\b(?:us|ca|c|au|a|nz|hk|s|r)\$|[$€£¥₹₩₪₺₽]|(?<![a-z])(?:chf|s?fr|eur|usd|gbp|cad|aud|nzd|jpy|inr|[sdn][eok]k|kr"
    r"|euros?|dollars?|pounds?|francs?|franken)(?![a-z])\.?"
)
_ASIDE = re.compile(r"(?<=.)(?:\([^()]*\)|\[[^][]*\])|[*†]|(?<=\d)\.-+(?!\d)|\b(?:per|an?) (?:hour|week|month|year)\b")
_AMOUNT = re.compile(r"([.,]?\d+(?:[.,]\d+|[ ']\d{3}(?!\d))*(?:e[+-]?\d{1,2})?) ?(k|m|million|mio\.?)?(?![a-z])")
_BARE = re.compile(r"[0-9]+(\.[0-9]+)?")
_SCALES = {"": 1.0, "k": 1e3}
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")

_BELOW = r"(?:less than|under|below|up to|<=?|≤|(?:bis )?unter|bis(?: zu)?|weniger als|(?:a )?moins de|jusqu'a)"
_ABOVE = r"(?:more than|over|above|at least|from|>=?|≥|uber|ab|mehr als|plus de|a partir de)"
_FORMS = {
    "closed": re.compile(
        rf"(?:{_ABOVE}|between|von|de|entre)? ?#,? ?(?:-|to|through|and|et|a|(?:to |but |and |- ?)?{_BELOW}"
        r"|but not (?:over|more than)) ?#"
    ),
    "bottom": re.compile(rf"{_BELOW} ?#|# (?:or|and|und|oder|ou|et) (?:less|under|below|weniger|moins)"),
    "top": re.compile(
        rf"{_ABOVE} ?#|# ?(?:\+|-)|# (?:or|and|&|und|oder|ou|et) (?:more|over|above|up|higher|mehr|plus)"
    ),
}
_NOTHING = re.compile(r"(?:nil|no|zero|without) (?:income|earnings|wage)|(?:ohne|kein) einkommen|sans revenu")


class WrittenAmount(NamedTuple):
    numeral: str
    """Digits, points and commas. Which mark is the decimal one is a matter for the whole file."""
    scale: float = 1.0

    @property
    def in_doubt(self) -> bool:
        """Whether its mark could be a decimal one as well as a thousands separator."""
        return bool(_EITHER_WAY.fullmatch(self.numeral))

    def value(self, decimal_mark: str) -> float:
        grouping, whole = ",."[decimal_mark == ","], self.numeral.partition(decimal_mark)[0]
        grouped = re.fullmatch(rf"\d{{1,3}}([{grouping}]\d{{2,3}})*[{grouping}]\d{{3}}", whole)
        if self.numeral.count(decimal_mark) > 1 or self.numeral.count(grouping) > (grouped or [""])[0].count(grouping):
            raise ValueError(f"{self.numeral!r} is not a number with the decimal mark {decimal_mark!r}")
        return float(self.numeral.replace(grouping, "").replace(decimal_mark, ".")) * self.scale


ZERO = WrittenAmount("0")


class Span(NamedTuple):
    """A bracket, or a single amount at both ends. An open bracket has no upper end."""

    lower: WrittenAmount
    upper: WrittenAmount | None
    is_bracket: bool


def plain(text: str) -> str:
    """In lower case, without accents, and with one kind of space, dash and apostrophe."""
    if not text.isascii():
        text = re.sub(r"(?<=\S)[¹²³⁰-⁹]+⁾?|\)(?<=[¹²³]\))", "", re.sub("[’‘´]", "'", re.sub("[‐-―−]", "-", text)))
        text = "".join(each for each in unicodedata.normalize("NFKD", text) if not unicodedata.combining(each))
    return " ".join(text.casefold().split())


@functools.lru_cache(maxsize=2**16)
def span(cell: str) -> Span | None:
    """What a cell says, if it is an amount or a bracket."""
    if _BARE.fullmatch(cell):  # A survey has a million of these.
        return Span(WrittenAmount(cell), WrittenAmount(cell), False)
    text = " ".join(CURRENCY.sub(" ", _ASIDE.sub(" ", plain(cell))).replace("%", " ").split()).lstrip("'")
    if _NOTHING.fullmatch(text):
        return Span(ZERO, ZERO, False)
    amounts = [
        WrittenAmount(re.sub("[ ']", "", digits), _SCALES.get(unit, 1e6)) for digits, unit in _AMOUNT.findall(text)
    ]
    form = " ".join(_AMOUNT.sub("# ", text).split()).replace("# ,", "#,")
    if not amounts or "#" in text:
        return None
    if form == "#":
        return Span(amounts[0], amounts[0], False)
    if _FORMS["closed"].fullmatch(form):
        return Span(amounts[0], amounts[1], True)
    if _FORMS["bottom"].fullmatch(form):
        return Span(ZERO, amounts[0], True)
    return Span(amounts[0], None, True) if _FORMS["top"].fullmatch(form) else None


def is_in_per_cent(cells: list[str]) -> bool:
    """A lone "100%" is the total of a column of counts."""
    return sum(cell.endswith("%") for cell in cells) > 1


def marks_shown(amounts: Iterable[WrittenAmount]) -> set[str]:
    """The marks that the numbers themselves show to be decimal ones."""
    marks = set()
    for amount in amounts:
        found = re.findall("[.,]", amount.numeral)
        if found and not amount.in_doubt:
            marks.add(found[-1] if found.count(found[-1]) == 1 else ",."[found[-1] == ","])
    return marks
