"""Checks of a result that need no truth."""
