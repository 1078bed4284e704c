"""A volume source space, morphed to fsaverage: python mne_volume.py SUBJECTS_DIR SUBJECT [BEM_ICO]

The product `mne` is enough for this. MNE's volume morph needs dipy.
"""

import sys
from pathlib import Path

import mne
import numpy as np
from nibabel.affines import apply_affine

mne.set_log_level("error")
subjects_dir, subject = Path(sys.argv[1]), sys.argv[2]
ico = int(sys.argv[3]) if sys.argv[3:] else 4
place = {"subject": subject, "subjects_dir": subjects_dir}

# With a recording, take its info and your own coregistration instead.
montage = mne.channels.read_dig_fif(subjects_dir / subject / f"bem/{subject}-1005-dig.fif")
trans = mne.read_trans(subjects_dir / subject / f"bem/{subject}-1005-trans.fif")
names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 100, "eeg").set_montage(montage)

bem = mne.make_bem_solution(mne.make_bem_model(ico=ico, **place))
sources = mne.setup_volume_source_space(pos=7.0, bem=bem, add_interpolator=True, **place)
forward = mne.make_forward_solution(info, trans, sources, bem)

# An upward dipole in the left hand area.
in_mni_mm = mne.head_to_mni(forward["source_rr"], mri_head_t=trans, **place)
index = np.linalg.norm(in_mni_mm - (-38, -22, 56), axis=1).argmin()
volts = 5e-8 * forward["sol"]["data"][:, [3 * index + 2]]
evoked = mne.EvokedArray(volts, info).set_eeg_reference(projection=True)

inverse = mne.minimum_norm.make_inverse_operator(
    evoked.info, forward, mne.make_ad_hoc_cov(info), depth=None
)
estimate = mne.minimum_norm.apply_inverse(evoked, inverse, method="eLORETA")
peak_mm = in_mni_mm[estimate.data.argmax()]
print(f"Peak on {subject}: {np.linalg.norm(peak_mm - in_mni_mm[index]):.1f} mm from the dipole")

# fsaverage5 comes with the results, and has a brain in fsaverage's frame.
average = "fsaverage" if (subjects_dir / "fsaverage").is_dir() else "fsaverage5"
morph = mne.compute_source_morph(inverse["src"], subject, average, subjects_dir, zooms=5.0)
image = morph.apply(estimate, output="nifti1", mri_space=True)
values = image.get_fdata()[..., 0]
peak_mm = apply_affine(image.affine, np.unravel_index(values.argmax(), values.shape))
print(f"Peak on {average}: {np.linalg.norm(peak_mm - in_mni_mm[index]):.1f} mm from the dipole")
