"""What to process, and how."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from calvaria.configs.loading import Config
from calvaria.configs.text import nearest_hint
from calvaria.errors import CalvariaError

PRODUCTS = ("icv", "head", "mne", "fem", "cortex")
DEFAULT_PRODUCTS = ("icv", "head")
WORK_FOLDER = ".calvaria-work"
_EXTENSION = re.compile(r"\.(nii|mgz|mgh|img|hdr|mnc|head|brik)(\.gz)?$", re.IGNORECASE)


def with_prerequisites(products: Iterable[str]) -> list[str]:
    """The products and those they bring along, in the order of `PRODUCTS`."""
    wanted = {"icv", *products}
    if wanted & {"mne", "fem"}:
        wanted.add("head")
    return [product for product in PRODUCTS if product in wanted]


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
    def inputs(self) -> dict[str, Path]:
        return {"t1w": self.t1w} | ({"pdw": self.pdw} if self.pdw else {})


@dataclass(frozen=True)
class Settings:
    """Without a `work_dir`, intermediates are removed once a scan has succeeded."""

    output_dir: Path
    config: Config
    products: tuple[str, ...] = DEFAULT_PRODUCTS
    work_dir: Path | None = None
    n_threads: int = 1
    engine: str = "nipype"
    plugin: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for product in self.products:
            if product not in PRODUCTS:
                hint = nearest_hint(product, PRODUCTS)
                raise CalvariaError(f"There is no product '{product}'. {hint}")

    def cache_dir(self, scan: Scan) -> Path:
        return (self.work_dir or self.output_dir / WORK_FOLDER) / scan.name

    def report_file(self, scan: Scan) -> Path:
        return self.output_dir / f"{scan.name}.html"

    def log_file(self, scan: Scan) -> Path:
        return self.output_dir / "logs" / f"{scan.name}.log"
