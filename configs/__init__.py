"""Parameters: the defaults, the presets, and checked loading of a user's own."""

from calvaria.configs.loading import load_config

__all__ = ["load_config"]
