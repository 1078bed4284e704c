"""The evaluation sets, and each method's volumes and scores on them."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from timing import CALVARIA, ONE_THREAD

from calvaria.image import read_scan
from calvaria.image.files import write_volume
from calvaria.image.resampling import shrink

MASK = "_desc-icv_mask.nii.gz"
SIMULATIONS = {
    "heads": ["--pd"],
    "atrophy": ["--atrophy", "1"],
    "atrophy2": ["--atrophy", "2"],
    "rescan": ["--seed", "1"],
}
COARSE_MM = (1.5, 2.0)
# The real scans of about 1 mm that hold the whole cavity.
WHOLE = ("sub-again", "sub-dual", "sub-neck", "sub-plain", "sub-wide")


@dataclass(frozen=True)
class Bench:
    """Everything is kept in `work_dir`, and what is there already is not made again."""

    shared: Path
    work_dir: Path
    deepbet_python: Path | None

    def dataset(self, name: str) -> Path:
        return (self.shared / "data" if name in ("ixi", "real") else self.work_dir) / name

    def make_datasets(self) -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(self._simulate, SIMULATIONS))
        for voxel_mm in COARSE_MM:
            for name in ("heads", "real"):
                for scan in self._scans(name):
                    target = self.dataset(f"{name}-{voxel_mm}") / scan.relative_to(
                        self.dataset(name)
                    )
                    if not target.exists() and (name == "heads" or scan.parts[-3] in WHOLE):
                        target.parent.mkdir(parents=True, exist_ok=True)
                        write_volume(shrink(read_scan(scan), voxel_mm), target)

    def calvaria(self, name: str, *options: str, label: str = "") -> Path:
        output_dir = self.work_dir / f"calvaria-{name}{label}"
        command = [*CALVARIA, self.dataset(name), output_dir, "participant", *options]
        subprocess.run(command, capture_output=True)
        return output_dir

    def deepbet(self, name: str) -> Path:
        output_dir, scans = self.work_dir / f"deepbet-{name}", self._scans(name)
        command = [self.deepbet_python, Path(__file__).with_name("deepbet_peer.py"), output_dir]

        def run(some: list[Path]) -> None:
            subprocess.run([*command, *some], check=True, env=ONE_THREAD, capture_output=True)

        with ThreadPoolExecutor(2) as pool:
            list(pool.map(run, (scans[::2], scans[1::2])))
        return output_dir

    def scores(self, name: str, output_dir: Path) -> dict[str, np.ndarray]:
        """The scorer's columns, with one entry for each subject."""
        command = [sys.executable, self.shared / "tools/score.py", self.dataset(name), output_dir]
        rows = [line.split() for line in subprocess.check_output(command, text=True).splitlines()]
        cells = [dict(cell.split("=") for cell in row[1:]) for row in rows[:-1]]
        columns = {key: np.array([float(row[key]) for row in cells]) for key in cells[0]}
        columns["error_pct"] = 100 * (columns["found_ml"] / columns["true_ml"] - 1)
        return columns | {"subject": np.array([row[0] for row in rows[:-1]])}

    def _scans(self, name: str) -> list[Path]:
        return sorted(self.dataset(name).glob("sub-*/**/*_T1w.nii.gz"))

    def _simulate(self, name: str) -> None:
        if not (self.dataset(name) / "dataset_description.json").exists():
            command = [sys.executable, self.shared / "tools/simulate.py", self.dataset(name)]
            heads = sorted(self.shared.glob("data/heads/*.nii.gz"))
            subprocess.check_output([*command, *SIMULATIONS[name], "--", *heads])


def volumes_ml(output_dir: Path) -> dict[str, float]:
    images = {p.name.removesuffix(MASK): nib.load(p) for p in sorted(output_dir.rglob("*" + MASK))}
    return {
        name: np.count_nonzero(image.dataobj) * abs(np.linalg.det(image.affine)) / 1000
        for name, image in images.items()
    }


def records(output_dir: Path) -> list[dict]:
    return [json.loads(path.read_text()) for path in sorted(output_dir.rglob("*_stats.json"))]
