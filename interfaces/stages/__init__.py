"""The stages, in the order in which a scan meets them."""

from calvaria.interfaces.stages.cavity import correct_brain_bias, segment_pd, settle_boundary
from calvaria.interfaces.stages.icv_export import export_icv, export_transforms
from calvaria.interfaces.stages.preparation import align, align_pd, conform, correct_head_bias
from calvaria.interfaces.stages.registration import fluid_register, synthesise_pd

STAGES = {
    stage.name: stage
    for stage in (
        conform,
        correct_head_bias,
        align,
        align_pd,
        fluid_register,
        synthesise_pd,
        segment_pd,
        correct_brain_bias,
        settle_boundary,
        export_icv,
        export_transforms,
    )
}
