"""The stages, in the order in which a scan meets them."""

from calvaria.interfaces.stages.boundary import settle_boundary
from calvaria.interfaces.stages.cavity import correct_brain_bias, segment_cavity
from calvaria.interfaces.stages.cortex import export_cortex
from calvaria.interfaces.stages.fem import export_fem
from calvaria.interfaces.stages.figures import draw_icv, draw_shells, draw_tissues
from calvaria.interfaces.stages.head import build_shells, export_head, find_skull, outline_head
from calvaria.interfaces.stages.icv_export import correct_native, export_icv, export_transforms
from calvaria.interfaces.stages.mne import export_mne
from calvaria.interfaces.stages.preparation import (
    align,
    align_pd,
    conform,
    conform_pd,
    correct_head_bias,
)
from calvaria.interfaces.stages.references import export_reference, fuse_cavities
from calvaria.interfaces.stages.registration import fluid_register, synthesise_pd
from calvaria.interfaces.stages.tissues import classify_tissues
from calvaria.interfaces.stages.tools import (
    analyse_surfaces,
    quantise_images,
    segment_image,
    strip_brain,
    threshold_image,
)

STAGES = {
    stage.name: stage
    for stage in (
        conform,
        conform_pd,
        correct_head_bias,
        align,
        align_pd,
        fluid_register,
        synthesise_pd,
        segment_cavity,
        correct_brain_bias,
        settle_boundary,
        correct_native,
        export_icv,
        export_transforms,
        outline_head,
        find_skull,
        build_shells,
        export_head,
        export_mne,
        classify_tissues,
        export_fem,
        export_cortex,
        draw_icv,
        draw_shells,
        draw_tissues,
        export_reference,
        fuse_cavities,
        strip_brain,
        analyse_surfaces,
        threshold_image,
        segment_image,
        quantise_images,
    )
}
