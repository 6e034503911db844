"""A study cut down to what one stage declares that it reads."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from inspect import isfunction
from typing import Any


class UndeclaredError(Exception):
    """A bug. It is no ``AttributeError``, which ``getattr`` and ``hasattr`` would swallow."""


@dataclass(frozen=True)
class Declared:
    """Stands in for an object of the class ``_kind``, with its methods but only some values."""

    _stage: str
    _path: str
    _kind: type
    _values: dict[str, Any]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # pickle asks for these before there are any values
            raise AttributeError(name)
        if name in self._values:
            return self._values[name]
        member = getattr(self._kind, name, None)
        if isinstance(member, property):
            return member.__get__(self)
        if isfunction(member):
            return partial(member, self)
        raise UndeclaredError(
            f"the stage '{self._stage}' reads {self._path}.{name}, which it does not declare "
            "in sem_core/study/pipeline.py"
        )


def restricted(whole: object, reads: Iterable[str], stage: str, path: str = "study") -> Declared:
    """``whole`` with these dotted attributes alone."""
    deeper = defaultdict(list)
    for dotted in reads:
        name, _, rest = dotted.partition(".")
        deeper[name].append(rest)
    values = {name: getattr(whole, name) for name in deeper}
    for name, inner in deeper.items():
        if all(inner):
            values[name] = restricted(values[name], inner, stage, f"{path}.{name}")
    return Declared(stage, path, type(whole), values)
