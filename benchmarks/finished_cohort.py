"""A large finished cohort, made of hard links to one processed scan and its results."""

import json
import os
import random
import shutil
from dataclasses import dataclass
from pathlib import Path

from calvaria.pipelines.store.layout import RECORD_SUFFIX
from calvaria.pipelines.store.records import Record
from calvaria.pipelines.store.stamps import sizes_and_times

_SIDECAR = {"Manufacturer": "Siemens", "MagneticFieldStrength": 3, "ProtocolName": "MPRAGE"}
# ext4 allows 65,000 links to a file.
_MOST_LINKS = 50_000
_N_SITES = 20


@dataclass(frozen=True)
class LinkedCohort:
    """With one visit for each person, the dataset has no sessions."""

    bids_dir: Path
    output_dir: Path
    n_visits: int

    def begin(self, t1: Path) -> None:
        """Write the first scan, which is the one to process."""
        folder, name = self._place(0)
        anat = self.bids_dir / folder
        anat.mkdir(parents=True)
        shutil.copyfile(t1, anat / f"{name}_T1w.nii.gz")
        (anat / f"{name}_T1w.json").write_text(json.dumps(_SIDECAR))
        (self.bids_dir / "dataset_description.json").write_text('{"Name": "Links"}')

    def grow(self, n_scans: int) -> None:
        """Add finished scans, each person's with an ICV of their own."""
        folder, name = self._place(0)
        text = (self.output_dir / folder / (name + RECORD_SUFFIX)).read_text()
        record = json.loads(text)
        files = [*map(str, (self.bids_dir / folder).iterdir())]
        files += [f"{self.output_dir}/{file}" for file in record["provenance"]["outputs"]]
        sources = files
        for number in range(1, n_scans):
            own_folder, own_name = self._place(number)
            targets = [file.replace(folder, own_folder).replace(name, own_name) for file in files]
            is_copied = number % _MOST_LINKS == 0
            if not (self.bids_dir / own_folder).exists():
                for top in (self.bids_dir, self.output_dir):
                    (top / own_folder).mkdir(parents=True)
                for source, target in zip(sources, targets, strict=True):
                    (shutil.copy2 if is_copied else os.link)(source, target)
                own = text.replace(folder, own_folder).replace(name, own_name)
                path = self.output_dir / own_folder / (own_name + RECORD_SUFFIX)
                path.write_text(self._as_own(own, record, number))
            sources = targets if is_copied else sources
        people = (
            f"sub-{n:06}\t{20 + n % 61}\t{'FM'[n % 3 > 0]}\tsite {n % _N_SITES}\n"
            for n in range(n_scans // self.n_visits)
        )
        header = "participant_id\tage\tsex\tsite\n"
        (self.bids_dir / "participants.tsv").write_text(header + "".join(people))

    def _as_own(self, text: str, first: Record, number: int) -> str:
        """The first scan's record with this one's ICV and sidecar."""
        (folder, name), person = self._place(number), number // self.n_visits
        icv_ml = first["icv_ml"] * (random.Random(person).gauss(1, 0.08) if person else 1)
        text = text.replace(f'"icv_ml": {first["icv_ml"]}', f'"icv_ml": {icv_ml:.4f}')
        sidecars = sizes_and_times([self.bids_dir / folder / f"{name}_T1w.json"])
        return text.replace(first["provenance"]["sidecars"], str(sidecars))

    def _place(self, number: int) -> tuple[str, str]:
        """A scan's folder and name."""
        person, visit = divmod(number, self.n_visits)
        labels = [f"sub-{person:06}", *[f"ses-{visit}"] * (self.n_visits > 1)]
        return "/".join([*labels, "anat"]), "_".join(labels)
