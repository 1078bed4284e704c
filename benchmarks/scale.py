"""What a cohort costs beyond its scans' own work: time, memory and calls to the file system.

python benchmarks/scale.py T1 [--scans 10000 100000] [--visits N] [--outputs minimal]

One scan is processed, and linked with its results under thousands of names. 100,000 scans take
3 GB of the temporary folder. Counting the calls needs strace.
"""

import argparse
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from finished_cohort import LinkedCohort
from tables import print_table
from timing import CALVARIA, measure

KINDS = ("stat", "open", "list", "change", "outside")
_LOOKING = re.compile("stat|access|readlink")
_CALL = re.compile(r"(\d+) +(\w+)\((.*)")
_N_COUNTED = (100, 200)


def count_calls(command: Sequence[object], folder: Path) -> Counter[str]:
    """The calls that name a path in `folder`, by kind. Those that a worker makes `outside` it go
    to the installation, mostly, and only a command's first workers make them."""
    with tempfile.NamedTemporaryFile("r", errors="replace") as log:
        measure(["strace", "-fy", "--seccomp-bpf", "-e", "trace=%file", "-o", log.name, *command])
        calls = [found.groups() for line in log if (found := _CALL.match(line))]
    counts: Counter[str] = Counter()
    for process, name, arguments in calls:
        if ', "", ' in arguments:  # It asks about a file that is open already.
            continue
        if str(folder) not in re.sub("AT_FDCWD<.*?>", "", arguments):
            counts["outside"] += process != calls[0][0]
        elif name.startswith("open"):
            counts["list" if "O_DIRECTORY" in arguments else "open"] += 1
        else:
            counts["stat" if _LOOKING.search(name) else "change"] += 1
    return counts


def calls_per_scan(
    cohort: LinkedCohort, commands: dict[str, list[object]], folder: Path
) -> dict[str, dict[str, float]]:
    """From two sizes, so that what a command does once drops out."""
    counts = []
    for n_scans in _N_COUNTED:
        cohort.grow(n_scans)
        counts.append({name: count_calls(line, folder) for name, line in commands.items()})
    (fewer, more), n_more = counts, _N_COUNTED[1] - _N_COUNTED[0]
    return {
        name: {kind: (more[name][kind] - fewer[name][kind]) / n_more for kind in KINDS}
        for name in commands
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("t1", type=Path, help="a .nii.gz file")
    parser.add_argument("--scans", type=int, nargs="*", default=[10_000], metavar="N")
    parser.add_argument("--visits", type=int, default=1, help="of each person")
    parser.add_argument("--outputs", choices=["full", "minimal"], default="full")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch).resolve()
        cohort = LinkedCohort(folder / "bids", folder / "out", arguments.visits)
        folders = [cohort.bids_dir, cohort.output_dir]
        commands: dict[str, list[object]] = {
            "Rerun": [*CALVARIA, *folders, "participant", "--outputs", arguments.outputs],
            "`status`": [*CALVARIA, "status", *folders],
            "`group`": [*CALVARIA, *folders, "group"],
        }
        cohort.begin(arguments.t1)
        first = count_calls(commands["Rerun"], folder)
        calls = {"First run": first, **calls_per_scan(cohort, commands, folder)}
        print_table(
            ["Calls per scan", *KINDS],
            ([name, *(round(own[kind]) for kind in KINDS)] for name, own in calls.items()),
        )
        rows = []
        for n_scans in sorted(arguments.scans):
            cohort.grow(n_scans)
            costs = map(measure, commands.values())
            rows.append(
                [str(n_scans), *(f"{c.cpu_seconds:.1f} s, {c.peak_gb:.2f} GB" for c in costs)]
            )
        print_table(["Scans: processor time, peak memory", *commands], rows)


if __name__ == "__main__":
    main()
