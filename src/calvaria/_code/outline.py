"""A module's top-level definitions, without what cannot change a result.

That is comments, docstrings, layout, annotations and the wording of errors.
"""

import ast
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from calvaria._code.folders import store, stored
from calvaria._code.sources import sources

# Statements that define no one name, and so count for every name of their module.
UNNAMED = ""
_ANNOTATIONS = ("annotation", "returns")
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Outline(NamedTuple):
    """Each definition's digest and the names that it uses, and each import's dotted sources."""

    definitions: dict[str, tuple[str, list[str]]]
    imports: dict[str, list[str]]


def read_outline(path: Path, source: bytes, package: str) -> Outline:
    """The outline of a source file in `package`. Parsing is slow, so outlines are kept."""
    key = hashlib.sha256(sources()[__name__].content + package.encode() + source).hexdigest()
    name = f"{path.stem}-{key[:24]}.outline"
    for content in stored(path, name):
        return Outline(*json.loads(content))
    outline = _outline(ast.parse(source), package)
    store(path, name, json.dumps(outline).encode())
    return outline


def _outline(tree: ast.Module, package: str) -> Outline:
    imports: dict[str, list[str]] = {}
    parts: dict[str, list[Any]] = {}
    used: dict[str, set[str]] = {}
    for statement in tree.body:
        names: set[str] = set()
        if (essence := _essence(statement, names, imports, package)) is not None:
            for name in _defined(statement):
                parts.setdefault(name, []).append(essence)
                used.setdefault(name, set()).update(names)
    definitions = {
        name: (hashlib.sha256(repr(essence).encode()).hexdigest(), sorted(used[name]))
        for name, essence in parts.items()
    }
    return Outline(definitions, imports)


def _defined(statement: ast.stmt) -> list[str]:
    if isinstance(statement, _FUNCTIONS):
        return [statement.name]
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        stores = [n for n in ast.walk(statement) if isinstance(getattr(n, "ctx", 0), ast.Store)]
        if not any(isinstance(node, ast.Attribute | ast.Subscript) for node in stores):
            return [node.id for node in stores if isinstance(node, ast.Name)]
    return [UNNAMED]


def _essence(node: Any, names: set[str], imports: dict[str, list[str]], package: str) -> Any:
    """A syntax tree as nested lists, or None if it does nothing. Notes its names and imports."""
    if isinstance(node, list):
        items = [(item, _essence(item, names, imports, package)) for item in node]
        return [e for item, e in items if e is not None or not isinstance(item, ast.stmt)] or None
    if not isinstance(node, ast.AST):
        return node
    match node:
        case ast.Constant(value):
            return repr(value)
        case ast.Expr(ast.Constant()) | ast.Pass():
            return None
        case ast.Raise(ast.Call(kind)):
            return ["Raise", _essence(kind, names, imports, package)]
        case ast.Name(name):
            names.add(name)
            return [name]
        case ast.Import(aliases):
            for alias in aliases:
                imports.setdefault(alias.asname or alias.name.split(".")[0], []).append(alias.name)
            return None
        case ast.ImportFrom(module, aliases, level):
            base = package.rsplit(".", level - 1)[0] if level else None
            for alias in aliases:
                source = ".".join(filter(None, (base, module, alias.name)))
                imports.setdefault(alias.asname or alias.name, []).append(source)
            return None
        case ast.If(ast.Name("TYPE_CHECKING"), body):
            return _essence(body, names, imports, package)
    # An annotation's names still count: they lead to the methods of the arguments.
    fields = {name: _essence(v, names, imports, package) for name, v in ast.iter_fields(node)}
    kept = {name: v for name, v in fields.items() if v is not None and name not in _ANNOTATIONS}
    return [type(node).__name__, kept]
