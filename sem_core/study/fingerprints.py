"""Fingerprints of values, files and code, which decide what must be computed again."""

import hashlib
import platform
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from importlib.metadata import requires, version
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from pydantic import BaseModel

import sem_core

_PACKAGE = Path(__file__).parents[1]


def digest(*values: Any) -> str:
    """A fingerprint that depends on the values alone, and is the same in every process."""
    hasher = hashlib.sha256()
    for piece in _pieces(values):
        hasher.update(b"%d:%b" % (len(piece), piece))
    return hasher.hexdigest()[:32]


def stamp(path: Path) -> tuple[int, ...]:
    """Size and times, which change even if the file is swapped for an older one of equal size."""
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def checksum(path: Path) -> str:
    """The file's SHA-256; empty if it cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (FileNotFoundError, IsADirectoryError, PermissionError):
        return ""


@cache
def code_key(*libraries: str) -> str:
    """Changes with any edit or upgrade of this package, of Python, or of these libraries."""
    files = sorted(p for p in _PACKAGE.rglob("*") if p.suffix in (".py", ".j2", ".css", ".js"))
    sources = [(str(path.relative_to(_PACKAGE)), path.read_bytes()) for path in files]
    return digest(
        sources, sys.version_info[:2], [version(name) for name in ("numpy", "scipy", *libraries)]
    )


def versions() -> dict[str, str]:
    """The versions of fmri-sem, Python and every requirement, and a fingerprint of our code."""
    needed = (line for line in requires("fmri-sem") or () if "extra ==" not in line)
    names = (re.split(r"[^\w-]", line)[0] for line in needed)
    program = {"fmri-sem": sem_core.__version__, "code": code_key()}
    return program | {"python": platform.python_version()} | {name: version(name) for name in names}


def _pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, bytes):
        yield value
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif isinstance(value, np.generic):
        yield from _pieces(value.item())
    elif value is None or isinstance(value, str | int | float | PurePath | Exception):
        yield ascii(value).encode()
    elif isinstance(value, BaseModel):
        yield from _pieces(list(value))
    elif is_dataclass(value):
        yield from _pieces([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _pieces(item)
    else:
        raise TypeError(f"cannot fingerprint a {type(value).__name__}")
