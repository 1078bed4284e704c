"""A small made-up BIDS cohort whose intracranial volumes are known."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from calvaria.contrast import Contrast
from calvaria.errors import CalvariaError
from calvaria.image.files import write_volume
from calvaria.image.volume import Volume, bounding_box
from calvaria.pipelines.store.atomic import write_json, write_text
from calvaria.pipelines.store.derivatives import described
from calvaria.reference.folder import built_in_reference
from calvaria.synthesis.phantom import Phantom, make_phantom, reference_cavity

_NAME = "Calvaria demo"
DEMO_CONTRASTS = (Contrast.T1W, Contrast.PDW)
# Each head's length relative to the reference, which is larger than most.
_SCALES = {"sub-01": 0.87, "sub-02": 0.91, "sub-03": 0.95, "sub-04": 0.89}
_WITH_PD, _WITH_TWO_VISITS = "sub-02", "sub-04"
# The second visit misses this much of the vertex, and is flagged for it.
_CUT_SLICES = 14


def write_demo_cohort(bids_dir: Path) -> dict[str, float]:
    """Write the dataset, with a list of its scans beside it. Returns each true ICV in ml."""
    description = bids_dir / "dataset_description.json"
    if any(bids_dir.glob("*")) and described(description, "Name") != _NAME:
        raise CalvariaError(f"{bids_dir} holds other data. Choose a new folder for the demo.")
    write_json(description, {"Name": _NAME, "BIDSVersion": "1.10.0", "DatasetType": "raw"})
    reference = built_in_reference()
    cavity = reference_cavity(reference)
    true_ml, listing = {}, "participant_id,session_id,path,contrast\n"
    for seed, (subject, scale) in enumerate(_SCALES.items()):
        n_rescans = int(subject == _WITH_TWO_VISITS)
        phantom = make_phantom(reference, cavity, scale=scale, seed=seed, n_rescans=n_rescans)
        for session, contrast, volume in _images(subject, phantom):
            name = "_".join(filter(None, (subject, session, f"{contrast}.nii.gz")))
            path = bids_dir / subject / session / "anat" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            write_volume(volume, path)
            listing += f"{subject},{session},{path.relative_to(bids_dir.parent)},{contrast}\n"
        true_ml[subject] = phantom.icv_ml
    rows = "".join(f"{subject}\t{icv_ml:.1f}\n" for subject, icv_ml in true_ml.items())
    write_text(bids_dir / "participants.tsv", "participant_id\ttrue_icv_ml\n" + rows)
    if not (list_file := bids_dir.parent / "scans.csv").exists():
        write_text(list_file, listing)
    return true_ml


def _images(subject: str, phantom: Phantom) -> Iterator[tuple[str, Contrast, Volume]]:
    yield "ses-1" if phantom.rescans else "", Contrast.T1W, phantom.t1
    if subject == _WITH_PD:
        yield "", Contrast.PDW, phantom.pd
    for rescan in phantom.rescans:
        top = bounding_box(phantom.cavity.data)[2].stop
        yield "ses-2", Contrast.T1W, rescan.crop(np.s_[:, :, : top - _CUT_SLICES])
