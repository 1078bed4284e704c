"""The intracranial cavity."""

from calvaria.icv.from_pd import icv_from_pd

__all__ = ["icv_from_pd"]
