"""The fitted model of the head's anatomy: priors, a small U-Net, and a classifier of voxels."""
