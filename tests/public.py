"""The public names: those in the `__all__` of a package of Calvaria."""

import importlib
import pkgutil

import calvaria

# These map into the package from folders of their own, where pkgutil does not look.
OUTER_LAYERS = ("configs", "pipelines")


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
