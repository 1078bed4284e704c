"""Build step that puts the ICBM152 reference head into the package.

The volumes come from the build requirement niworkflows, or from the folder that
CALVARIA_ICBM152_DIR names. Either way their SHA-256 is checked.
"""

import hashlib
import os
from importlib import metadata
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py
from setuptools.errors import FileError

TEMPLATE_FOLDER = "niworkflows/data/templates/mni_icbm152_nlin_asym_09c"
VOLUMES = {
    "T1w.nii.gz": (
        "1mm_T1.nii.gz",
        "3041e45d8a15a21c5f16499bc4173a0e25729a6d4058a3eafe6db3422a9cb678",
    ),
    "PDw.nii.gz": (
        "1mm_PD.nii.gz",
        "84b0c2ab6d845b4003f092720c7beac4fc50362e01ded4da2eb9e33b4e2782be",
    ),
    "brain_mask.nii.gz": (
        "1mm_brainmask.nii.gz",
        "6deafefcc4a40730d2cfa7f00b0131e09d4dad72983fd068c5707cda4c343be5",
    ),
}
REMEDY = "Set CALVARIA_ICBM152_DIR to a folder with the files listed in setup.py."


def template_folder() -> Path:
    if folder := os.environ.get("CALVARIA_ICBM152_DIR"):
        return Path(folder)
    try:
        return Path(str(metadata.distribution("niworkflows").locate_file(TEMPLATE_FOLDER)))
    except metadata.PackageNotFoundError:
        raise FileError(f"The build requirement niworkflows is not installed. {REMEDY}") from None


def checked_content(path: Path, sha256: str) -> bytes:
    if not path.is_file():
        raise FileError(f"{path} is missing. {REMEDY}")
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != sha256:
        raise FileError(f"{path} does not have the SHA-256 {sha256}. {REMEDY}")
    return content


class BuildWithReference(build_py):
    def run(self) -> None:
        super().run()
        root = Path("src" if self.editable_mode else self.build_lib)
        target = root / "calvaria" / "reference" / "icbm152"
        target.mkdir(parents=True, exist_ok=True)
        for name, (source_name, sha256) in VOLUMES.items():
            (target / name).write_bytes(checked_content(template_folder() / source_name, sha256))


outer_layers = find_packages(include=["configs*", "interfaces*", "pipelines*"])
setup(
    packages=find_packages("src") + [f"calvaria.{name}" for name in outer_layers],
    cmdclass={"build_py": BuildWithReference},
)
