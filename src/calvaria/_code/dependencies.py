"""The definitions, data files and libraries that a function can reach.

Names are followed from definition to definition, whatever the form of the import, so code
elsewhere in the same modules does not count. A definition that mentions `__file__` is taken to
read the data files of its package.
"""

import hashlib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from calvaria._code.outline import UNNAMED, Outline, read_outline
from calvaria._code.sources import ROOT, remembered, sources

Definition = tuple[str, str]

# These run the code, and decide no number.
_PLUMBING = ("calvaria._code", "calvaria.errors", "calvaria.interfaces.declaration")
_NOT_DATA = (".py", ".pyc", ".txt", ".typed")


class Dependencies(NamedTuple):
    """A digest of the `code`, each asset's digest by name, and the other packages imported."""

    code: str
    assets: dict[str, str]
    packages: frozenset[str]


def dependencies(*callables: Any) -> Dependencies:
    """What these functions or classes depend on, together."""
    names = sorted({name for item in callables for name in _names_of(item)})
    code, with_data, packages = remembered(repr(names), partial(_follow, names))
    folders = (Path(sources()[module].path).parent for module in with_data)
    assets = sorted(asset for folder in folders for asset in _assets(folder).items())
    return Dependencies(code, dict(assets), frozenset(packages))


def _names_of(item: Any) -> Iterator[Definition]:
    if isinstance(item, partial):
        for part in (item.func, *item.args, *item.keywords.values()):
            yield from _names_of(part)
    elif callable(item) and getattr(item, "__module__", "").startswith(f"{ROOT}."):
        yield item.__module__, getattr(item, "__qualname__", "").split(".")[0]
        for cell in getattr(item, "__closure__", None) or ():
            if cell.cell_contents is not item:
                yield from _names_of(cell.cell_contents)


def _follow(names: list[Definition]) -> tuple[str, list[str], list[str]]:
    """The digest of the code that they reach, its modules that read data, and other packages."""
    seen: set[Definition] = set()
    for module, name in names:
        # A lambda has no name to find it by, so its whole module counts.
        seen |= _resolve(f"{module}.{name}" if name in _outline(module).definitions else module)
    waiting = list(seen)
    texts, with_data, packages = set(), set(), set()
    while waiting:
        module, name = definition = waiting.pop()
        text, reached, foreign = _links(definition)
        texts.add(text)
        packages |= foreign
        if "__file__" in _outline(module).definitions[name][1]:
            with_data.add(module)
        waiting += reached - seen
        seen |= reached
    code = hashlib.sha256("".join(sorted(texts)).encode()).hexdigest()
    return code, sorted(with_data), sorted(packages)


@cache
def _links(definition: Definition) -> tuple[str, set[Definition], set[str]]:
    """A definition with what its names stand for, and the definitions and packages they reach."""
    module, name = definition
    outline = _outline(module)
    text, used = outline.definitions[name]
    reached, packages = set(), set()
    for word in (UNNAMED, *used):
        targets = {(module, word)} if word in outline.definitions else set()
        for source in outline.imports.get(word, ()):
            if source.split(".")[0] == ROOT:
                targets |= _resolve(source)
            else:
                packages.add(source.split(".")[0])
                text += f" {word}={source}"
        text += "".join(sorted(f" {word}={_outline(m).definitions[n][0]}" for m, n in targets))
        reached |= targets
    return text, reached, packages


@cache
def _resolve(dotted: str, followed: tuple[str, ...] = ()) -> set[Definition]:
    """The definitions behind a dotted name: one, or all of a module's."""
    if dotted.startswith(_PLUMBING) or not dotted.startswith(ROOT) or dotted in followed:
        return set()
    module, _, name = dotted.rpartition(".")
    outline = _outline(module) if module else Outline({}, {})
    if name in outline.definitions:
        return {(module, name)}
    if origins := [source for source in outline.imports.get(name, ()) if source != dotted]:
        return {d for source in origins for d in _resolve(source, (*followed, dotted))}
    whole = _outline(dotted)
    imported = (source for origins in whole.imports.values() for source in origins)
    return {(dotted, name) for name in whole.definitions} | {
        d for source in imported for d in _resolve(source, (*followed, dotted))
    }


@cache
def _outline(module: str) -> Outline:
    if module not in sources():
        raise ModuleNotFoundError(module)
    path, content = Path(sources()[module].path), sources()[module].content
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    return read_outline(path, content, package)


@cache
def _assets(folder: Path) -> dict[str, str]:
    """The data files in a folder, and in those of its folders that are no packages."""
    assets: dict[str, str] = {}
    for path in folder.iterdir():
        if path.name.startswith((".", "__")) or (path / "__init__.py").exists():
            continue
        if path.is_dir():
            assets |= _assets(path)
        elif path.suffix not in _NOT_DATA:
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            assets[f"{folder.name}/{path.name}"] = digest
    return assets
