"""Heads that Calvaria makes: the demo's phantoms, and a study's own references."""
