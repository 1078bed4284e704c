"""How likely each structure is at each place of the built-in reference."""

from pathlib import Path

import numpy as np

from calvaria.image.volume import Volume

PRIORS = Path(__file__).with_name("priors.npz")
# The square roots of the probabilities are stored in this many steps.
PRIOR_STEPS = 15


def root_priors() -> Volume:
    """The square roots of the probabilities, (x, y, z, structures), for the side x >= 0.

    The other side is its mirror image.
    """
    with np.load(PRIORS) as arrays:
        steps, affine = arrays["steps"], arrays["affine"]
    roots = np.empty((*steps.shape[1:], len(steps)), np.float32)
    for x, plane in enumerate(roots):
        np.multiply(np.moveaxis(steps[:, x], 0, -1), np.float32(1 / PRIOR_STEPS), out=plane)
    return Volume(roots, affine)
