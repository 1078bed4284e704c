"""The reference, fitted to the subject."""

from functools import partial
from typing import NamedTuple

import numpy as np

from calvaria._compute import together
from calvaria.image.volume import Volume
from calvaria.interfaces.declaration import CONFIGURED, stage
from calvaria.interfaces.formats import Mask, Measurements
from calvaria.quality.measures import white_grey_contrast
from calvaria.reference.folder import Reference
from calvaria.registration.alignment import Alignment
from calvaria.registration.carrying import artificial_pd, register_reference
from calvaria.registration.deformation import Deformation, warp


class Registered(NamedTuple):
    deformation: Deformation
    inverse: Deformation
    facts: Measurements


@stage("fluid")
def fluid_register(
    t1: Volume,
    in_view: Mask,
    alignment: Alignment,
    reference: Reference,
    *,
    levels_mm: list[float] = CONFIGURED,
    iterations: list[int] = CONFIGURED,
    lame_lambda: float = CONFIGURED,
) -> Registered:
    """Deform the reference T1 onto the aligned T1 as a viscous fluid."""
    result = register_reference(
        t1,
        in_view.data,
        reference,
        alignment,
        levels_mm=levels_mm,
        iterations=iterations,
        lame_lambda=lame_lambda,
    )
    sparse = t1.crop(np.s_[::3, ::3, ::3])
    carry = partial(
        warp,
        deformation=result.deformation,
        grid=sparse.grid,
        transform=alignment.to_head(reference),
    )
    (least, low, high), expected, brain, inverse = together(
        lambda: np.percentile(result.deformation.jacobian(), [0, 1, 99]),
        lambda: carry(reference.t1),
        lambda: carry(reference.brain_mask),
        result.deformation.inverse,
    )
    seen_brain = (brain.data > 0.5) & in_view.data[::3, ::3, ::3]
    facts = {
        "white_grey_contrast": white_grey_contrast(sparse, expected, seen_brain),
        "registration_correlation": result.correlation,
        "jacobian_min": least,
        "jacobian_ratio": high / low,
    }
    return Registered(result.deformation, inverse, facts)


class Synthesised(NamedTuple):
    artificial: Volume


@stage()
def synthesise_pd(
    alignment: Alignment, deformation: Deformation, reference: Reference
) -> Synthesised:
    """Carry the reference PD over to the subject."""
    return Synthesised(artificial_pd(reference, alignment, deformation))
