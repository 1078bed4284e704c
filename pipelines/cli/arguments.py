"""The commands' arguments, with the spellings that other BIDS apps have taught."""

import re
from argparse import (
    SUPPRESS,
    ArgumentParser,
    ArgumentTypeError,
    Namespace,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable
from pathlib import Path
from typing import Any

from calvaria import __version__
from calvaria.pipelines.jobs import DEFAULT_PRODUCTS, PRODUCTS

_LEVELS = ("participant", "group")
_SIZE = re.compile(r"(\d+\.?\d*)\s*([KMGT]?)(?:I?B)?", re.IGNORECASE)
_OTHER_COMMANDS = """\
other commands, each with its own --help:
  calvaria scan T1 -o DIR     one scan, without BIDS
  calvaria demo DIR           make a small cohort and run it
  calvaria slurm BIDS OUT     submit the unfinished scans as job arrays
  calvaria status BIDS OUT    which scans are done, failed or waiting
"""


def parse(argv: list[str]) -> Namespace:
    """The arguments, with `command` naming the module and function to call."""
    argv = [_with_hyphens(word) for word in argv]
    # A dataset may be in a folder that is named like a command.
    is_dataset = len(argv) > 2 and argv[2] in _LEVELS and any(Path(argv[0]).glob("sub-*/"))
    if argv and argv[0] in _COMMANDS and not is_dataset:
        return _COMMANDS[argv[0]]().parse_args(argv[1:])
    arguments = bids_app_parser().parse_args(argv)
    arguments.command = f"runs.{arguments.analysis_level}"
    return arguments


def bids_app_parser() -> ArgumentParser:
    parser = new_parser(
        "", "Intracranial volumes and head models from a BIDS dataset.", epilog=_OTHER_COMMANDS
    )
    add_dataset(parser)
    parser.add_argument(
        "analysis_level",
        choices=_LEVELS,
        help="participant processes the scans; group writes the cohort's table",
    )
    add_method(parser)
    add_execution(parser)
    # What `calvaria slurm` gives to each of its tasks.
    parser.add_argument("--task-file", type=absolute, help=SUPPRESS)
    parser.add_argument("--task-index", type=int, default=0, help=SUPPRESS)
    return parser


def new_parser(command: str, description: str, **options: Any) -> ArgumentParser:
    parser = ArgumentParser(
        f"calvaria {command}".strip(),
        description=description,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
        **options,
    )
    parser.add_argument("--version", action="version", version=f"calvaria {__version__}")
    return parser


def add_dataset(parser: ArgumentParser) -> None:
    parser.add_argument("bids_dir", type=absolute, help="the top folder of the BIDS dataset")
    parser.add_argument("output_dir", type=absolute, help="the folder for the results")
    group = parser.add_argument_group("which scans")
    labels: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "LABEL"}
    group.add_argument(
        "--participant-label",
        **labels,
        help="only these participants, with or without sub-; @FILE reads one label per line",
    )
    group.add_argument("--session-label", **labels, help="only these sessions")
    group.add_argument("--bids-filter-file", type=absolute, metavar="FILE", help="filters, as JSON")
    group.add_argument(
        "--ignore",
        nargs="+",
        choices=["pd"],
        default=[],
        help="pd: use the T1w scans alone",
    )
    for accepted in ("--skip-bids-validation", "--skip-bids-validator"):
        group.add_argument(accepted, action="store_true", help=SUPPRESS)


def add_method(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to make")
    group.add_argument(
        "--products",
        nargs="+",
        choices=PRODUCTS,
        default=DEFAULT_PRODUCTS,
        help=f"default: {' '.join(DEFAULT_PRODUCTS)}",
    )
    group.add_argument("--config", metavar="FILE", help="parameters as TOML, or the preset 'paper'")


def add_execution(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("how to run")
    group.add_argument(
        "--nprocs",
        "--n-cpus",
        "--n-procs",
        "--nthreads",
        type=positive(int),
        metavar="N",
        help="processors to use in all (default: those granted to this job)",
    )
    group.add_argument(
        "--mem",
        "--mem-mb",
        type=_size("M"),
        metavar="SIZE",
        help="memory to use in all, such as 8G (default: what is granted to this job)",
    )
    group.add_argument("--mem-gb", dest="mem", type=_size("G"), help=SUPPRESS)
    group.add_argument("--write-graph", action="store_true", help="draw the DAG in logs/graph.svg")
    add_per_scan(group)


def add_per_scan(group: Any) -> None:
    """The options that a SLURM task takes over."""
    group.add_argument(
        "--omp-nthreads", type=positive(int), metavar="N", help="threads for each scan"
    )
    group.add_argument(
        "--engine", choices=["nipype", "pydra"], default="nipype", help="default: nipype"
    )
    group.add_argument(
        "--use-plugin",
        type=absolute,
        metavar="FILE",
        help="a nipype plugin and its arguments, as YAML",
    )
    group.add_argument(
        "-w", "--work-dir", type=absolute, metavar="DIR", help="keep intermediates here"
    )
    group.add_argument(
        "--scan-timeout",
        type=positive(float),
        default=30.0,
        metavar="MINUTES",
        help="give up on a scan after this long (default: 30)",
    )
    group.add_argument("--dry-run", action="store_true", help="show what would be done, and stop")
    group.add_argument("-v", "--verbose", action="count", default=0, help="show each stage's time")
    group.add_argument("--notrack", action="store_true", help=SUPPRESS)


def _with_hyphens(word: str) -> str:
    """`--participant_label` is `--participant-label`, and so on."""
    flag, equals, value = word.partition("=")
    return flag.replace("_", "-") + equals + value if word.startswith("--") else word


def absolute(text: str) -> Path:
    return Path(text).absolute()


def positive(kind: type) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not 0 < kind(text) < float("inf"):
            raise ArgumentTypeError(f"{text} is not above 0")
        return kind(text)

    return number


def _size(default_unit: str) -> Callable[[str], int]:
    def size_in_bytes(text: str) -> int:
        match = _SIZE.fullmatch(text.strip())
        if not match or not float(match[1]):
            raise ArgumentTypeError(f"'{text}' is not a size such as 8G or 8000M")
        return int(float(match[1]) * 1024 ** " KMGT".index((match[2] or default_unit).upper()))

    return size_in_bytes


def _scan_parser() -> ArgumentParser:
    parser = new_parser("scan", "Process one scan, without BIDS.")
    parser.add_argument("t1w", type=absolute, metavar="T1", help="a T1-weighted scan of the head")
    parser.add_argument("--pd", type=absolute, metavar="FILE", help="a PD scan of the same session")
    parser.add_argument("-o", "--output-dir", type=absolute, required=True, metavar="DIR")
    parser.add_argument("--ignore", nargs="+", choices=["pd"], default=[], help=SUPPRESS)
    add_method(parser)
    add_execution(parser)
    parser.set_defaults(command="runs.scan")
    return parser


def _demo_parser() -> ArgumentParser:
    parser = new_parser("demo", "Make a small cohort of known ICV, and run it.")
    parser.add_argument("folder", type=absolute, metavar="DIR", help="where to put it")
    add_method(parser)
    add_execution(parser)
    parser.set_defaults(command="runs.demo")
    return parser


def _status_parser() -> ArgumentParser:
    parser = new_parser("status", "Count the scans that are done, failed and waiting.")
    add_dataset(parser)
    parser.add_argument(
        "-v", "--verbose", action="count", default=0, help="list the waiting scans too"
    )
    parser.set_defaults(command="runs.status")
    return parser


def _slurm_parser() -> ArgumentParser:
    parser = new_parser("slurm", "Submit the unfinished scans as job arrays, and then a group job.")
    add_dataset(parser)
    add_method(parser)
    add_per_scan(parser.add_argument_group("how to run"))
    group = parser.add_argument_group("what to ask of SLURM (defaults: [slurm] in the config)")
    group.add_argument("--partition")
    group.add_argument("--account")
    group.add_argument("--time", help="limit for each task, such as 01:00:00")
    group.add_argument("--mem", help="memory for each task, such as 4G")
    count: dict[str, Any] = {"type": positive(int), "metavar": "N"}
    group.add_argument("--cpus-per-task", "--nprocs", "--n-cpus", **count)
    group.add_argument("--scans-per-task", **count)
    group.add_argument("--throttle", type=int, metavar="N", help="most tasks at once; 0 for any")
    group.add_argument(
        "--sbatch-option",
        dest="sbatch_options",
        action="append",
        metavar="OPTION",
        help="any other, as in --sbatch-option=--qos=long; may be repeated",
    )
    group.add_argument(
        "--container-command",
        "--container",
        metavar="COMMAND",
        help="run each job through this, as in 'apptainer run calvaria.sif'",
    )
    parser.set_defaults(command="cluster.slurm")
    return parser


_COMMANDS = {
    "slurm": _slurm_parser,
    "scan": _scan_parser,
    "demo": _demo_parser,
    "status": _status_parser,
}
