"""Tables and self-contained pages, made from the store."""
