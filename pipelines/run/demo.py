"""A small made-up BIDS cohort whose intracranial volumes are known."""

from pathlib import Path

from calvaria.errors import CalvariaError
from calvaria.image.files import write_volume
from calvaria.pipelines.store.atomic import write_json, write_text
from calvaria.pipelines.store.derivatives import described
from calvaria.reference.folder import built_in_reference
from calvaria.synthesis.phantom import make_phantom, reference_cavity

_NAME = "Calvaria demo"
# Each head's length relative to the reference, which is larger than most.
_SCALES = {"sub-01": 0.87, "sub-02": 0.91, "sub-03": 0.95}
_WITH_PD = "sub-02"


def write_demo_cohort(bids_dir: Path) -> dict[str, float]:
    """Write the dataset, and return each subject's true ICV in ml."""
    description = bids_dir / "dataset_description.json"
    if any(bids_dir.glob("*")) and described(description, "Name") != _NAME:
        raise CalvariaError(f"{bids_dir} holds other data. Choose a new folder for the demo.")
    write_json(description, {"Name": _NAME, "BIDSVersion": "1.10.0", "DatasetType": "raw"})
    reference = built_in_reference()
    cavity = reference_cavity(reference)
    true_ml = {}
    for seed, (subject, scale) in enumerate(_SCALES.items()):
        phantom = make_phantom(reference, cavity, scale=scale, seed=seed)
        anat = bids_dir / subject / "anat"
        anat.mkdir(parents=True, exist_ok=True)
        write_volume(phantom.t1, anat / f"{subject}_T1w.nii.gz")
        if subject == _WITH_PD:
            write_volume(phantom.pd, anat / f"{subject}_PDw.nii.gz")
        true_ml[subject] = phantom.icv_ml
    rows = "".join(f"{subject}\t{icv_ml:.1f}\n" for subject, icv_ml in true_ml.items())
    write_text(bids_dir / "participants.tsv", "participant_id\ttrue_icv_ml\n" + rows)
    return true_ml
