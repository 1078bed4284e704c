"""Time and memory of one scan on one core, beside antspyx in the same run.

python benchmarks/speed.py T1 [--ants-python PYTHON]
"""

import argparse
import json
import re
import statistics
import tempfile
from pathlib import Path

from timing import CALVARIA, Cost, measure

from calvaria.image import read_scan, resample
from calvaria.image.files import write_volume
from calvaria.reference import built_in_reference

PRODUCT_SETS = (["icv"], ["icv", "head"], ["icv", "head", "cortex"], ["icv", "head", "mne", "fem"])
N_REPEATS = 3


def run(t1: Path, folder: Path, products: list[str], n_cores: int = 1) -> tuple[Cost, Path]:
    out = Path(tempfile.mkdtemp(dir=folder))
    command = [*CALVARIA, "scan", t1, "-o", out / "out", "--products", *products]
    return measure(command, n_cores=n_cores), out / "out"


def size_and_count(folder: Path) -> str:
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    return f"{sum(sizes) / 1e6:.0f} MB in {len(sizes)} files"


def stage_seconds(log: str) -> dict[str, float]:
    return {name: float(seconds) for name, seconds in re.findall(r"(\w+) took ([\d.]+) s", log)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("t1", type=Path)
    parser.add_argument("--ants-python", type=Path, help="a Python that has antspyx")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, t1 = Path(scratch), arguments.t1
        run(t1, folder, ["mne", "fem", "cortex"])  # Compiles, if nothing has yet.
        peer = None
        if arguments.ants_python:
            script = Path(__file__).with_name("ants_peer.py")
            peer = measure([arguments.ants_python, script, t1, built_in_reference().folder])
            print(f"antspyx: {peer.seconds:.0f} s, {peer.peak_gb:.2f} GB")
        for products in PRODUCT_SETS:
            runs = [run(t1, folder, products) for _ in range(N_REPEATS)]
            seconds = statistics.median(cost.seconds for cost, _ in runs)
            ratio = f", {peer.seconds / seconds:.1f} times as fast" if peer else ""
            print(
                f"{' '.join(products)}: {seconds:.1f} s{ratio}, "
                f"{max(cost.peak_gb for cost, _ in runs):.2f} GB, {size_and_count(runs[0][1])}"
            )
            if products == PRODUCT_SETS[1]:
                log = next(runs[0][1].rglob("*.log")).read_text()
                print("  stages:", json.dumps(stage_seconds(log)))
        print(f"icv head, two threads: {run(t1, folder, PRODUCT_SETS[1], 2)[0].seconds:.1f} s")
        measure([*CALVARIA, "scan", t1, "-o", folder / "kept", "-w", folder / "work"])
        print(f"intermediates: {size_and_count(folder / 'work')}")
        print(f"--help: {measure([*CALVARIA, '--help']).seconds:.2f} s")

        volume = read_scan(t1)
        fine = volume.grid.with_shape([round(size * 10 ** (1 / 3)) for size in volume.data.shape])
        write_volume(resample(volume, fine), folder / "fine.nii")
        cost, _ = run(folder / "fine.nii", folder, PRODUCT_SETS[1])
        print(f"icv head, ten times the voxels: {cost.seconds:.1f} s, {cost.peak_gb:.2f} GB")


if __name__ == "__main__":
    main()
