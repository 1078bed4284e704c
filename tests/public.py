"""The public names: those in the `__all__` of a package of Calvaria.

Run this file to write docs/api.md again.
"""

import importlib
import inspect
import pkgutil
from pathlib import Path

import calvaria

# These map into the package from folders of their own, where pkgutil does not look.
OUTER_LAYERS = ("configs", "pipelines")
ROOT = Path(__file__).resolve().parents[1]
API_PAGE = ROOT / "docs" / "api.md"
INTRODUCTION = """\
# API

These names keep working in later releases. Each links to its source, whose docstring has the
parameters, the result and an example; `help(name)` shows the same. Arrays are indexed x, y, z,
lengths are in millimetres and points in RAS. The examples take `np` for numpy.
[Python and workflows](python.md) has the stages' interfaces and `scan_workflow`, and the
[glossary](glossary.md) has the terms.
"""


def public_packages():
    names = {module.name for module in pkgutil.iter_modules(calvaria.__path__) if module.ispkg}
    modules = [
        importlib.import_module(f"calvaria.{name}") for name in sorted({*names, *OUTER_LAYERS})
    ]
    return [module for module in (calvaria, *modules) if hasattr(module, "__all__")]


def public_objects():
    """Each function and class, by its full name."""
    return {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in public_packages()
        for name in package.__all__
        if callable(getattr(package, name))
    }


def summary(thing):
    return " ".join(inspect.getdoc(thing).split("\n\n")[0].split())


def api_page():
    lines, objects = [INTRODUCTION], public_objects()
    for package in public_packages():
        lines += [f"## `{package.__name__}`\n", f"{summary(package)}\n"]
        lines.append("| Name | What it is |\n|---|---|")
        for name in package.__all__:
            if thing := objects.get(f"{package.__name__}.{name}"):
                source = Path(inspect.getsourcefile(thing)).resolve().relative_to(ROOT)
                lines.append(f"| [`{name}`](../{source}) | {summary(thing)} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    API_PAGE.write_text(api_page())
