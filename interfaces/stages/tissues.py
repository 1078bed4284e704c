"""The tissues on the AC-PC grid."""

from typing import NamedTuple

from calvaria.head.classifying import classify_scan
from calvaria.image.volume import Volume
from calvaria.interfaces.declaration import CONFIGURED, stage
from calvaria.interfaces.formats import Mask
from calvaria.registration.alignment import Alignment


class Classified(NamedTuple):
    grey: Volume
    white: Volume


@stage("tissues")
def classify_tissues(
    t1: Volume,
    cavity: Volume,
    alignment: Alignment,
    stripped: Mask | None = None,
    pd: Volume | None = None,
    pd_in_view: Mask | None = None,
    *,
    classifier: str = CONFIGURED,
    n_codes: int = CONFIGURED,
) -> Classified:
    """The memberships of grey and white matter on the AC-PC grid."""
    grey, white, _ = classify_scan(
        alignment.in_scanner(t1),
        cavity.data > 0.5,
        alignment,
        stripped,
        pd,
        pd_in_view,
        classifier,
        n_codes,
    )
    return Classified(t1.with_data(grey), t1.with_data(white))
