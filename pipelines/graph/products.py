"""What a scan's graph can make. This module loads no science."""

from collections.abc import Iterable

PRODUCTS = ("icv", "head", "mne", "fem", "tetra", "cortex")
DEFAULT_PRODUCTS = ("icv", "head")
# Made for `calvaria reference` alone.
REFERENCE_PRODUCT = "reference"
_NEED_HEAD = {"mne", "fem", "tetra"}


def with_prerequisites(products: Iterable[str]) -> list[str]:
    """The products and those they bring along, in the order of `PRODUCTS`."""
    wanted = {"icv", *products}
    if wanted & _NEED_HEAD:
        wanted.add("head")
    return [product for product in (*PRODUCTS, REFERENCE_PRODUCT) if product in wanted]
