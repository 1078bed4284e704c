"""Brain extraction without an atlas."""

from calvaria.stripping.methods import strip

__all__ = ["strip"]
