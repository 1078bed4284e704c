"""The grey-white surface."""

from calvaria.cortex.level_set import tgdm

__all__ = ["tgdm"]
