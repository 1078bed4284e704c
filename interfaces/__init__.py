"""Each stage, declared once, and the engines' interfaces derived from that."""
