"""The peer: antspyx's N4, SyN and Atropos at 1 mm, all with their defaults.

python ants_peer.py T1 REFERENCE_FOLDER     (in an environment with antspyx)
"""

import sys

import ants

t1 = ants.resample_image(ants.image_read(sys.argv[1]), (1, 1, 1))
corrected = ants.n4_bias_field_correction(t1)
template = ants.image_read(f"{sys.argv[2]}/T1w.nii.gz")
fit = ants.registration(corrected, template, "SyN")
brain = ants.image_read(f"{sys.argv[2]}/brain_mask.nii.gz")
mask = ants.apply_transforms(corrected, brain, fit["fwdtransforms"], "nearestNeighbor")
ants.atropos(corrected, mask, i="Kmeans[3]", m="[0.2,1x1x1]", c="[5,0]")
