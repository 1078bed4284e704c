"""Time and memory of one scan, beside the peers in the same run.

python benchmarks/speed.py T1 [--ants-python PYTHON] [--deepbet-python PYTHON]
    [--samseg RUN_SAMSEG] [--earlier CALVARIA] [--repeats N] [--plot PNG]
"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from plots import draw_stages
from tables import print_table
from timing import CALVARIA, Cost, measure, stage_seconds

from calvaria.image import read_scan, resample
from calvaria.image.files import write_volume
from calvaria.reference import built_in_reference

DEFAULT = "icv head"
PRODUCT_SETS = ("icv --outputs minimal", "icv", DEFAULT)
SLOW_PRODUCTS = "mne cortex"
HERE = Path(__file__).parent


def run(
    t1: Path, folder: Path, products: str, n_cores: int = 1, program: Sequence[object] = CALVARIA
) -> tuple[Cost, Path]:
    out = Path(tempfile.mkdtemp(dir=folder), "out")
    command = [*program, "scan", t1, "-o", out, "--products", *products.split()]
    return measure(command, n_cores=n_cores), out


def typical(costs: list[Cost]) -> Cost:
    return Cost(median(cost.seconds for cost in costs), max(cost.peak_gb for cost in costs))


def size_and_count(folder: Path) -> str:
    sizes = [path.stat().st_size for path in folder.rglob("*") if path.is_file()]
    return f"{sum(sizes) / 1e6:.0f} MB, {len(sizes)} files"


def time_peers(arguments: argparse.Namespace, folder: Path) -> dict[str, Cost]:
    t1, costs, repeats = arguments.t1, {}, range(arguments.repeats)
    if arguments.ants_python:
        command = [arguments.ants_python, HERE / "ants_peer.py", "pipeline"]
        costs["antspyx"] = measure([*command, t1, built_in_reference().folder])
    if arguments.samseg:
        costs["samseg"] = measure([arguments.samseg, "-i", t1, "-o", folder / "samseg"])
    if arguments.deepbet_python:
        command = [arguments.deepbet_python, HERE / "deepbet_peer.py"]
        runs = [measure([*command, folder / f"deepbet-{n}", t1]) for n in repeats]
        costs["deepbet"] = typical(runs)
    for products in ("icv", DEFAULT) if arguments.earlier else ():
        runs = [run(t1, folder, products, program=[arguments.earlier])[0] for _ in repeats]
        costs[f"Earlier release, `{products}`"] = typical(runs)
    return costs


def print_threads(t1: Path, folder: Path, n_pairs: int, plot: Path | None) -> None:
    # The machine's speed drifts, so the two thread counts take turns.
    pairs = [[run(t1, folder, DEFAULT, n) for n in (1, 2)] for _ in range(n_pairs)]
    ratios = [one.seconds / two.seconds for (one, _), (two, _) in pairs]
    two = typical([cost for _, (cost, _) in pairs])
    print(
        f"\nTwo threads: {two.seconds:.1f} s, {two.peak_gb:.2f} GB, {median(ratios):.2f} times "
        f"as fast as one ({min(ratios):.2f} to {max(ratios):.2f})"
    )
    if plot:
        logs = [stage_seconds(next(out.rglob("*.log")).read_text()) for (_, out), _ in pairs]
        stages = {s: tuple(median(log[s][n] for log in logs) for n in (0, 1)) for s in logs[0]}
        rest = median(cost.seconds for (cost, _), _ in pairs) - sum(map(sum, stages.values()))
        draw_stages(stages | {"start-up, engine, publishing": (rest, 0)}, plot)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("t1", type=Path)
    parser.add_argument("--ants-python", type=Path, help="a Python that has antspyx")
    parser.add_argument("--deepbet-python", type=Path, help="a Python that has deepbet")
    parser.add_argument("--samseg", type=Path, help="the command run_samseg")
    parser.add_argument("--earlier", type=Path, help="the command of an earlier release")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--plot", type=Path, help="where to draw the time of each stage")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder, t1 = Path(scratch), arguments.t1
        run(t1, folder, DEFAULT)  # Compiles, if nothing has yet.
        costs, sizes = time_peers(arguments, folder), {}
        for products in (*PRODUCT_SETS, SLOW_PRODUCTS):
            n_runs = 1 if products == SLOW_PRODUCTS else arguments.repeats
            runs = [run(t1, folder, products) for _ in range(n_runs)]
            costs[f"`{products}`"] = typical([cost for cost, _ in runs])
            sizes[f"`{products}`"] = size_and_count(runs[0][1])
        first, base = next(iter(costs.items()))
        print_table(
            ["", "Time", f"Times as fast as {first}", "Peak memory", "Results"],
            (
                [
                    name,
                    f"{cost.seconds:.1f} s",
                    f"{base.seconds / cost.seconds:.1f}",
                    f"{cost.peak_gb:.2f} GB",
                    sizes.get(name, ""),
                ]
                for name, cost in costs.items()
            ),
        )
        print_threads(t1, folder, arguments.repeats, arguments.plot)
        measure([*CALVARIA, "scan", t1, "-o", folder / "kept", "-w", folder / "work"])
        print(f"Intermediates: {size_and_count(folder / 'work')}")
        print(f"--help: {measure([*CALVARIA, '--help']).seconds:.2f} s")

        volume = read_scan(t1)
        fine = volume.grid.with_shape([2 * size for size in volume.data.shape])
        write_volume(resample(volume, fine), folder / "fine.nii")
        cost, _ = run(folder / "fine.nii", folder, DEFAULT)
        print(f"Eight times the voxels: {cost.seconds:.1f} s, {cost.peak_gb:.2f} GB")


if __name__ == "__main__":
    main()
