"""What to process, and how."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from calvaria.configs.loading import Config
from calvaria.configs.text import nearest_hint
from calvaria.errors import CalvariaError

PRODUCTS = ("icv", "head", "mne", "fem", "cortex")
DEFAULT_PRODUCTS = ("icv", "head")
# Made for `calvaria reference` alone.
REFERENCE_PRODUCT = "reference"
WORK_FOLDER = ".calvaria-work"
_EXTENSION = re.compile(r"\.(nii|mgz|mgh|img|hdr|mnc|head|brik)(\.gz)?$", re.IGNORECASE)


def with_prerequisites(products: Iterable[str]) -> list[str]:
    """The products and those they bring along, in the order of `PRODUCTS`."""
    wanted = {"icv", *products}
    if wanted & {"mne", "fem"}:
        wanted.add("head")
    return [product for product in (*PRODUCTS, REFERENCE_PRODUCT) if product in wanted]


@dataclass(frozen=True)
class Scan:
    """One T1w file. Its results go to `folder`, within the output folder.

    `problem` is a reason, known beforehand, why it cannot be processed.
    """

    name: str
    t1w: Path
    pdw: Path | None = None
    folder: Path = Path()
    problem: str | None = None

    @classmethod
    def from_files(cls, t1w: Path, pdw: Path | None) -> "Scan":
        name = _EXTENSION.sub("", t1w.absolute().name).removesuffix("_T1w") or "scan"
        return cls(name, t1w.absolute(), pdw.absolute() if pdw else None)

    @property
    def participant(self) -> str:
        return self.name.partition("_")[0]

    @property
    def inputs(self) -> dict[str, Path]:
        return {"t1w": self.t1w} | ({"pdw": self.pdw} if self.pdw else {})


@dataclass(frozen=True)
class Settings:
    """Without a `work_dir`, intermediates are removed once a scan has succeeded."""

    output_dir: Path
    config: Config
    products: tuple[str, ...] = DEFAULT_PRODUCTS
    work_dir: Path | None = None
    references: tuple[Path, ...] = ()
    n_threads: int = 1
    engine: str = "nipype"
    plugin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for product in self.products:
            if product not in (*PRODUCTS, REFERENCE_PRODUCT):
                hint = nearest_hint(product, PRODUCTS)
                raise CalvariaError(f"There is no product '{product}'. {hint}")
        _ = self.reference_digests

    @cached_property
    def reference_digests(self) -> list[str]:
        """Reading the references here also refuses a bad one before any scan starts."""
        if not self.references:
            return []
        from calvaria.interfaces.digests import file_digest
        from calvaria.reference.folder import read_reference

        digests = [f"{read_reference(path).name} {file_digest(path)}" for path in self.references]
        if len(set(digests)) < len(digests):
            raise CalvariaError("A reference is given twice, which would understate the spread.")
        return digests

    def cache_dir(self, scan: Scan) -> Path:
        return (self.work_dir or self.output_dir / WORK_FOLDER) / scan.name

    def report_file(self, scan: Scan) -> Path:
        return self.output_dir / f"{scan.name}.html"

    def log_file(self, scan: Scan) -> Path:
        return self.output_dir / "logs" / f"{scan.name}.log"
