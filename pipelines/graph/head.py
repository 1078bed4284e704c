"""From the cavity to tissues, skull and scalp."""

from dataclasses import dataclass
from pathlib import Path
from typing import cast

from calvaria.configs.loading import Config
from calvaria.head.shells import Shells
from calvaria.image.volume import Volume
from calvaria.interfaces.stages.figures import draw_shells, draw_tissues
from calvaria.interfaces.stages.head import build_shells, export_head, find_skull, outline_head
from calvaria.interfaces.stages.tissues import Classified, classify_tissues
from calvaria.interfaces.stages.tools import strip_brain
from calvaria.pipelines.graph.builder import Product
from calvaria.pipelines.graph.icv import Icv


@dataclass(frozen=True)
class Head:
    """What later products build on, and this `product` itself."""

    outline: Volume
    skull: Volume
    shells: Shells
    tissues: Classified
    native_labels: Volume
    product: Product


def head_graph(icv: Icv, config: Config) -> Head:
    t1, native, cavity = icv.brain.corrected, icv.native_corrected, icv.cavity
    alignment, pd, pd_in_view = icv.head.aligned.alignment, icv.head.pd, icv.head.pd_in_view

    outlined = outline_head(native, icv.carried.rough.rough_cavity, alignment)
    skull = find_skull(t1, cavity, outlined.acpc_head, icv.brain.levels).skull
    shells = build_shells(t1, cavity, skull, outlined.acpc_head, icv.head.aligned.in_view).shells
    stripped = None
    if config["tissues"]["brain_mask"] != "cavity":
        # This stage is also a tool, and so reads its file by itself.
        stripped = strip_brain(cast(Path, native)).brain
    tissues = classify_tissues(t1, cavity, alignment, stripped, pd, pd_in_view)
    exported = export_head(
        native,
        icv.head.conformed.native_grid,
        icv.exported.mask,
        outlined.head,
        shells,
        alignment,
        stripped,
        pd,
        pd_in_view,
    )
    pictures = [draw_shells(t1, shells), draw_tissues(t1, exported.labels, alignment)]
    product = Product([exported], pictures)
    return Head(outlined.acpc_head, skull, shells, tissues, exported.labels, product)
