"""The network that names damage, the prior of the cavity's shape, and the limits of the flags."""
