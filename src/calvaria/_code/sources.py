"""The package's source as it was when this process first asked, and what follows from it.

Keys are worked out when they are first needed. An upgrade during a long run must not make them
describe other code than that which has been imported.
"""

import hashlib
import importlib.util
import json
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from calvaria._code.folders import store, stored

ROOT = "calvaria"
# A source checkout keeps these beside the rest, not within it.
_OUTER_LAYERS = ("configs", "interfaces", "pipelines")


class Source(NamedTuple):
    path: str
    content: bytes


@cache
def sources() -> dict[str, Source]:
    """Each module's file by its dotted name, found without importing it."""
    found: dict[str, Source] = {}
    for package in (ROOT, *(f"{ROOT}.{layer}" for layer in _OUTER_LAYERS)):
        if package not in found and (spec := importlib.util.find_spec(package)) and spec.origin:
            _read_package(package, str(Path(spec.origin).parent), found)
    return found


def remembered(question: str, work_out: Callable[[], Any]) -> Any:
    """An answer that follows from the source alone. It is kept under the digest of all source."""
    name, answers = _answers()
    if question not in answers:
        answers[question] = work_out()
        store(Path(__file__), name, json.dumps(answers.copy()).encode())
    return answers[question]


@cache
def _answers() -> tuple[str, dict[str, Any]]:
    digest = hashlib.sha256(sys.version.encode())
    for module, (_, content) in sorted(sources().items()):
        digest.update(f"\0{module} {len(content)}\0".encode() + content)
    name = f"answers-{digest.hexdigest()[:24]}.bin"
    found = map(json.loads, stored(Path(__file__), name))
    return name, {question: answer for own in found for question, answer in own.items()}


def _read_package(package: str, folder: str, found: dict[str, Source]) -> None:
    for entry in list(os.scandir(folder)):
        stem = entry.name.removesuffix(".py")
        if not stem.isidentifier() or stem == "__pycache__":
            continue
        if entry.is_dir():
            _read_package(f"{package}.{stem}", entry.path, found)
        elif stem != entry.name:
            module = package if stem == "__init__" else f"{package}.{stem}"
            found[module] = Source(entry.path, Path(entry.path).read_bytes())
