"""The working files: batches that pass between jobs, and a cache of each subject's results.

They are disposable, and are never read by other code than wrote them, since every name holds a
fingerprint of the code. Each starts with a checksum, so damage is noticed. Results folders are
shared between people, so loading builds only our own records and arrays, and runs nothing.
"""

import hashlib
import io
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from sem_core.errors import InputError
from sem_core.tables.files import replacing

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_PLAIN = {
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
    ("pathlib", "PosixPath"),
    ("pathlib._local", "PosixPath"),
    ("sem_core.errors", "InputError"),
}


def save(path: Path, value: Any) -> None:
    """Write a working file, whole or not at all."""
    content = pickle.dumps(value, protocol=5)
    with replacing(path) as scratch:
        scratch.write_bytes(hashlib.sha256(content).digest() + content)


def load(path: Path) -> Any:
    """Read a working file. A damaged one is removed, so that the next run makes it again."""
    content = path.read_bytes()
    if hashlib.sha256(content[32:]).digest() != content[:32]:
        path.unlink()
        cause = "this working file was damaged, and is now removed"
        raise InputError(cause, str(path), "Run the study again.")
    return _Unpickler(io.BytesIO(content[32:])).load()


def each(paths: Iterable[Path]) -> Iterator[Any]:
    """The items of several batches, with one batch in memory at a time."""
    for path in paths:
        yield from load(path)


def cached(
    folder: Path,
    keys: Sequence[str],
    items: Sequence[_Item],
    compute: Callable[[list[_Item]], Iterable[_Result]],
) -> list[_Result]:
    """One result an item: from the cache if its key is there, and else computed together."""
    paths = [folder / key[:2] / key for key in keys]
    results: dict[int, _Result] = {}
    for index, path in enumerate(paths):
        with suppress(FileNotFoundError, InputError):
            results[index] = load(path)
    missing = [index for index in range(len(items)) if index not in results]
    if missing:
        computed = compute([items[index] for index in missing])
        for index, result in zip(missing, computed, strict=True):
            save(paths[index], result)
            results[index] = result
    print(f"{folder.name}: {len(missing)} computed, {len(items) - len(missing)} from the cache")
    return [results[index] for index in range(len(items))]


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _PLAIN:
            return super().find_class(module, name)
        if module.startswith("sem_core."):
            kind = getattr(import_module(module), name)
            if isinstance(kind, type) and (is_dataclass(kind) or issubclass(kind, BaseModel)):
                return kind
        raise pickle.UnpicklingError(f"a working file may not hold {module}.{name}")
