"""The products for source analysis: a subjects directory for MNE, and the cortex."""

from calvaria.interfaces.stages.cortex import export_cortex
from calvaria.interfaces.stages.figures import draw_montage
from calvaria.interfaces.stages.mne import export_mne
from calvaria.pipelines.graph.builder import Product
from calvaria.pipelines.graph.head import Head
from calvaria.pipelines.graph.icv import Icv


def source_analysis_graph(icv: Icv, head: Head) -> dict[str, Product]:
    t1, cavity, tissues = icv.brain.corrected, icv.cavity, head.tissues
    in_view, alignment = icv.head.aligned.in_view, icv.head.aligned.alignment

    subject = export_mne(
        icv.native_corrected, t1, cavity, head.skull, head.outline, in_view, alignment
    )
    white = export_cortex(tissues.white, cavity, alignment)
    return {
        "mne": Product([subject], [draw_montage(t1, subject.montage)]),
        "cortex": Product([white]),
    }
