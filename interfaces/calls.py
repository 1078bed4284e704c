"""Calls of stages that have not run yet. A graph is made of them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from typing import Any

_serials = count()
_reporting = ContextVar("reporting", default=True)


@dataclass(frozen=True, eq=False)
class Call:
    """A stage's name, and its arguments: ports, lists of ports and plain values."""

    stage: str
    arguments: dict[str, Any]
    serial: int = field(default_factory=_serials.__next__)
    reports: bool = field(default_factory=_reporting.get)


@dataclass(frozen=True)
class Port:
    """Stands for an output of a call or, without a call, for an input of the graph."""

    call: Call | None
    name: str


@contextmanager
def unreported() -> Iterator[None]:
    """The calls in this block feed others, and publish nothing of their own."""
    token = _reporting.set(False)
    try:
        yield
    finally:
        _reporting.reset(token)
