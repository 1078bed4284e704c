"""The arguments of the commands `reference`, `strip`, `3dIntracranial`, `mesh` and `shape`."""

from argparse import ArgumentParser
from typing import Any

from calvaria.pipelines.cli.options import (
    absolute,
    add_dataset,
    add_execution,
    add_output_dir,
    new_parser,
    positive,
)

SHAPE_ACTIONS = ("surfaces", "threshold", "segment", "quantise")


def reference_parser() -> ArgumentParser:
    parser = new_parser("reference", "A study's own dual-weighted references.")
    actions = parser.add_subparsers(required=True, metavar="build|rank")
    build = actions.add_parser("build", help="make a reference folder from one subject")
    build.add_argument("t1w", type=absolute, metavar="T1")
    build.add_argument("pd", type=absolute, metavar="PD")
    add_output_dir(build)
    rank = actions.add_parser("rank", help="try each subject as the reference for all the others")
    add_dataset(rank)
    for name, action, config in (("build", build, None), ("rank", rank, "paper")):
        action.add_argument("--config", default=config, metavar="FILE", help=f"default: {config}")
        add_execution(action)
        action.set_defaults(
            command=f"references.{name}",
            products=["icv"],
            reference=[],
            keep_results=False,
            no_faces=False,
            outputs="full",
        )
    return parser


def strip_parser() -> ArgumentParser:
    parser = new_parser("strip", "Extract the brain from a T1-weighted scan, without an atlas.")
    parser.add_argument("t1w", type=absolute, metavar="T1")
    parser.add_argument(
        "--method", choices=["peel", "ward", "spamalize"], default="peel", help="default: peel"
    )
    parser.add_argument("--mask", type=absolute, metavar="FILE", help="write the mask, 1 inside")
    parser.add_argument(
        "--brain", type=absolute, metavar="FILE", help="write the scan within the mask"
    )
    parser.add_argument("--low", type=float, help="the brain's lowest intensity (default: fitted)")
    parser.add_argument(
        "--high", type=float, help="the brain's highest intensity (default: fitted)"
    )
    parser.set_defaults(command="tools.strip")
    return parser


def intracranial_parser() -> ArgumentParser:
    parser = new_parser("3dIntracranial", "Ward's method, with the options of AFNI's program.")
    parser.add_argument("-anat", required=True, help="the input: name+orig, or any other scan")
    parser.add_argument("-prefix", required=True, help="the output's name; it must not exist")
    parser.add_argument("-min_val", type=float, help="the lower bound (default: fitted)")
    parser.add_argument("-max_val", type=float, help="the upper bound (default: fitted)")
    parser.add_argument("-min_conn", type=int, choices=range(1, 8), default=4, help="to enter")
    parser.add_argument("-max_conn", type=int, choices=range(-1, 6), default=2, help="to leave")
    parser.add_argument("-mask", action="store_true", help="write 0 in the brain and 1 outside")
    parser.add_argument("-nosmooth", action="store_true", help="skip the envelope")
    parser.add_argument("-quiet", action="store_true")
    parser.set_defaults(command="tools.intracranial")
    return parser


def mesh_parser() -> ArgumentParser:
    parser = new_parser("mesh", "Mesh a label image with graded tetrahedra, as binary Gmsh 2.2.")
    parser.add_argument(
        "labels",
        type=absolute,
        metavar="LABELS",
        help="0 is air, 1 to 10 are SimNIBS's tissues, and any other number is a tissue of its own",
    )
    parser.add_argument(
        "-o", "--output", type=absolute, required=True, metavar="FILE", help="ends in .msh"
    )
    parser.add_argument(
        "--size-mm",
        type=positive(float),
        default=1.5,
        metavar="MM",
        help="the typical edge at the cortex and the skull (default: %(default)s)",
    )
    parser.add_argument(
        "--max-elements",
        type=positive(int),
        default=4_000_000,
        metavar="N",
        help="the size is raised to keep to this (default: %(default)s)",
    )
    parser.set_defaults(command="meshing.mesh")
    return parser


def shape_parser() -> ArgumentParser:
    parser = new_parser("shape", "Edges, corners, surface shapes, thresholds and quantisation.")
    actions = parser.add_subparsers(required=True, dest="action", metavar="|".join(SHAPE_ACTIONS))

    def action(name: str, summary: str) -> Any:
        own = actions.add_parser(name, help=summary)
        own.add_argument("image", type=absolute)
        add_output_dir(own)
        own.add_argument("--config", metavar="FILE", help="parameters as TOML")
        return own

    surfaces = action("surfaces", "edges, corners, curvatures and patches (the default)")
    surfaces.add_argument("--sigma-mm", type=positive(float), help="smoothing")
    threshold = action("threshold", "object and background")
    threshold.add_argument("--rule", choices=["global", "seeds", "adaptive"])
    threshold.add_argument(
        "--seeds-mm",
        type=float,
        nargs=6,
        metavar="MM",
        help="x y z of the object, then the background",
    )
    threshold.add_argument("--block-mm", type=positive(float))
    segment = action("segment", "head, grey and white matter of a T1, with their volumes")
    segment.add_argument("--brain-range", type=float, nargs=2, metavar=("LOW", "HIGH"))
    quantise = action("quantise", "tissues from a T1 and further aligned images")
    quantise.add_argument("others", type=absolute, nargs="*", help="further images on its grid")
    quantise.add_argument(
        "--mask", type=absolute, required=True, metavar="FILE", help="the voxels to use"
    )
    quantise.add_argument("--table", type=absolute, metavar="FILE", help="each code's tissue")
    quantise.add_argument("--n-codes", type=positive(int), metavar="N")
    parser.set_defaults(command="tools.shape")
    return parser
