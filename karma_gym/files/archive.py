"""Versioned `.npz` archives: named arrays and a JSON header, with no pickle."""

import json
import math
import zipfile
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_gym.files.atomic import PathLike, replacing

FORMAT_VERSION = 1
MAX_ARCHIVE_BYTES = 2**31


def write_archive(
    path: PathLike, kind: str, header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], *, compressed: bool = True
) -> None:
    """Write an archive atomically, under exactly the name given."""
    entries: dict[str, Any] = {"format_version": FORMAT_VERSION, "kind": kind, "header": json.dumps(header)}
    save = np.savez_compressed if compressed else np.savez
    with replacing(path) as file:
        save(file, allow_pickle=False, **entries, **arrays)


def _read_arrays(path: PathLike) -> dict[str, NDArray[Any]]:
    arrays = {}
    room = MAX_ARCHIVE_BYTES
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                np.lib.format.read_magic(member)
                shape, _, dtype = np.lib.format.read_array_header_1_0(member)
                room -= math.prod(shape) * dtype.itemsize
                if room < 0:
                    raise ValueError(f"its arrays pass the limit of {MAX_ARCHIVE_BYTES // 2**30} GiB")
                member.seek(0)
                arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays


def read_archive(path: PathLike, kinds: Collection[str]) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the header and the arrays of an archive that is of one of `kinds`."""
    wanted = " or ".join(kinds)
    try:
        arrays = _read_arrays(path)
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged, or is not a karma-gym {wanted} file: {error}") from None
    try:
        version = int(arrays.pop("format_version"))
        if version <= FORMAT_VERSION:
            kind = str(arrays.pop("kind"))
            header = dict(json.loads(str(arrays.pop("header"))))
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a karma-gym {wanted} file: it has no version and header") from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}; "
            "install a newer karma-gym"
        )
    if kind not in kinds:
        raise ValueError(f"{path} is a karma-gym {kind} file, and a {wanted} file is needed")
    return header, arrays


@contextmanager
def reporting_damage(path: PathLike) -> Iterator[None]:
    """Around code that unpacks an archive's header and arrays, so that a bad entry gives an error with the path."""
    try:
        yield
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: an entry is missing or wrong ({error})") from None
