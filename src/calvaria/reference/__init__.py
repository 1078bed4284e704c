"""The reference head."""

from calvaria.reference.folder import Reference, built_in_reference

__all__ = ["Reference", "built_in_reference"]
