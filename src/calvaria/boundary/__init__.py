"""The inner table of the skull, placed by a small fitted model. See docs/boundary.md."""
