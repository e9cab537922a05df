"""`@dataclass(frozen=True)` for private classes, at a quarter of the cost when their module is imported.

That compiles six methods for each class. This compiles only `__init__`, and leaves it to mypy to refuse assignments.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    cls.__doc__ = cls.__doc__ or cls.__name__  # or one is worked out from its signature
    made: Any = dataclass(cls, eq=False, repr=False)
    names = [each.name for each in fields(made) if each.compare]
    values = attrgetter(*names, names[0])  # a tuple even of one
    made.__eq__ = lambda self, other: values(self) == values(other) if type(other) is type(self) else NotImplemented
    made.__hash__ = lambda self: hash(values(self))
    made.__repr__ = _repr
    return cls


def _repr(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"
