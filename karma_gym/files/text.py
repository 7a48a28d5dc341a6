"""Text, TOML and JSON files as editors and spreadsheets save them."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from karma_gym.files.atomic import PathLike

MAX_TEXT_BYTES = 32 * 2**20

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_SPREADSHEET_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_NOT_WESTERN = re.compile(
    r"\ufffd"  # a byte that Windows-1252 lacks
    r"|[^\x00-\x7f\xa0–—…€«»“”„]{4}"  # a word in Cyrillic, Greek, Chinese or the like
    r"|[ƒˆ˜Ÿ¤¦¨¬¯¸‡‰][^\W\d]|[a-z][ŠŒŽ]|[a-z][¹³¾¿£¥][a-z]|£[à-ÿ]"  # a Mac's accents, or central Europe's
    r"|[ÂÃ][\xa0-\xbf]|â€"  # UTF-8, in a file that mixes the two
)
"""What other encodings look like when they are read as Windows-1252."""


def _marked_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def _decode(data: bytes, path: PathLike) -> str:
    marked = _marked_encoding(data)
    try:
        return data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise ValueError(f"{path} begins as {error.encoding.upper()} but is damaged; save it as UTF-8") from None
    text = data.decode("cp1252", errors="replace")
    foreign = _NOT_WESTERN.search(text)
    if foreign:
        line = len(data[: foreign.end()].splitlines())
        raise ValueError(f"{path}, line {line}: the encoding is not UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return text


def read_text(path: PathLike, most_bytes: int = MAX_TEXT_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or western Windows text, with any kind of line end."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes // 2**20} MiB")
    if data.startswith(_SPREADSHEET_STARTS):
        raise ValueError(f"{path} is a workbook or an archive, not text; save a table as CSV")
    # DOS tools end a file with Ctrl-Z, and a file that was converted twice has two byte-order marks.
    text = _decode(data, path).lstrip("\ufeff").removesuffix("\x1a")
    return re.sub(r"\r\n?", "\n", text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key {key!r} is given twice")
        table[key] = value
    return table


def _parse(text: str, is_json: bool) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except ValueError:
        if "\xa0" not in text:
            raise
    # Text that is copied from a web page has no-break spaces, which neither format takes for spaces.
    return _parse(text.replace("\xa0", " "), is_json)


def read_document(path: PathLike) -> dict[str, Any]:
    """Read a file of settings: JSON if it is named or begins like JSON, and otherwise TOML."""
    text = read_text(path)
    is_json = Path(path).suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        document = _parse(text, is_json)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if not isinstance(document, dict):
        raise ValueError(f"{path} must hold a table of settings, not a {type(document).__name__}")
    return document
