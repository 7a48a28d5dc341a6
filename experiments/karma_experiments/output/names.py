"""Users' names as names of files."""

import hashlib
import itertools
import os
import re
import sys
import unicodedata
from collections.abc import Iterable

_LONGEST = 60
_UNNAMED = "unnamed"
_WINDOWS_DEVICES = ("con", "prn", "aux", "nul", *(f"{port}{n}" for port in ("com", "lpt") for n in range(10)))


def file_name(text: str) -> str:
    """Any text as one harmless part of a path, in ASCII. Stored sweeps are found by it, so it must not change."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:_LONGEST] or _UNNAMED


def legible_name(text: str) -> str:
    """As `file_name`, but with the letters of every script, or a hash where the file system cannot hold them."""
    kept = "".join(each if unicodedata.category(each)[0] in "LMN" or each == "-" else " " for each in text)
    name = unicodedata.normalize("NFC", "_".join(kept.split())).strip("-")[:_LONGEST] or _UNNAMED
    try:
        name.encode(sys.getfilesystemencoding())
    except UnicodeEncodeError:
        return hashlib.sha256(name.encode()).hexdigest()[:8]
    return name


def _folded(name: str) -> str:
    """Windows and macOS take names as equal that differ in case, or in how their accents are composed."""
    return unicodedata.normalize("NFKD", name).upper().casefold()


def file_names(names: Iterable[str]) -> dict[str, str]:
    """A file's stem for each of `names`, all apart on every file system. Earlier names get the first choice."""
    plain = {name: file_name(name) for name in names}
    folded = [_folded(stem) for stem in plain.values()]
    taken = set(_WINDOWS_DEVICES if os.name == "nt" else ())
    stems = {}
    # A name that is a good stem as it stands keeps it, whatever the others are cut down to.
    for name in sorted(plain, key=lambda name: plain[name] != name):
        alone = plain[name] != _UNNAMED and folded.count(_folded(plain[name])) == 1
        first = plain[name] if alone or name.isascii() else legible_name(name)
        numbered = (f"{first}-{number}" for number in itertools.count(2))
        stems[name] = next(each for each in itertools.chain([first], numbered) if _folded(each) not in taken)
        taken.add(_folded(stems[name]))
    return stems
