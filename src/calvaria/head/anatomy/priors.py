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
        steps = np.ascontiguousarray(np.moveaxis(arrays["steps"], 0, -1))
        return Volume(steps * np.float32(1 / PRIOR_STEPS), arrays["affine"])
