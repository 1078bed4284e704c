"""The one exception that carries a message for the user."""


class CalvariaError(Exception):
    """Input that cannot be used. The message names the thing, the cause and the remedy."""
