"""The graph of one scan, declared once for both engines."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from calvaria.configs.loading import Config
from calvaria.interfaces.declaration import Stage
from calvaria.interfaces.stages import STAGES
from calvaria.pipelines.jobs import with_prerequisites

# The scan's own files are the outputs of this imaginary step.
INPUT = "input"

# Where a stage's input comes from, by its name, unless the step says otherwise.
_SOURCES = {
    "native_grid": "conform.native_grid",
    "alignment": "align.alignment",
    "in_view": "align.in_view",
    "t1": "correct_brain_bias.corrected",
    "levels": "correct_brain_bias.levels",
    "pd": "align_pd.aligned",
    "pd_in_view": "align_pd.in_view",
    "deformation": "fluid_register.deformation",
    "inverse": "fluid_register.inverse",
    "artificial": "synthesise_pd.artificial",
    "rough_cavity": "segment_cavity.rough_cavity",
    "cavity": "settle_boundary.cavity",
    "native_t1": "correct_native.corrected",
    "icv_mask": "export_icv.mask",
    "head": "outline_head.head",
    "acpc_head": "outline_head.acpc_head",
    "skull": "find_skull.skull",
    "shells": "build_shells.shells",
    "labels": "export_head.labels",
    "grey": "classify_tissues.grey",
    "white": "classify_tissues.white",
}
# Each step is named after its stage, and follows those it needs.
_STEPS: dict[str, dict[str, str]] = {
    "conform": {"scan": "input.t1w"},
    "conform_pd": {"scan": "input.pdw"},
    "correct_head_bias": {"volume": "conform.volume"},
    "align": {"t1": "correct_head_bias.corrected"},
    "align_pd": {"pd": "conform_pd.volume", "t1": "align.aligned", "t1_in_view": "align.in_view"},
    "fluid_register": {"t1": "align.aligned"},
    "synthesise_pd": {},
    "segment_cavity": {"t1": "align.aligned", "registration_facts": "fluid_register.facts"},
    "correct_brain_bias": {"t1": "align.aligned"},
    "settle_boundary": {},
    "correct_native": {
        "t1": "correct_head_bias.corrected",
        "brain_field": "correct_brain_bias.field",
    },
    "export_icv": {"cavity_facts": "settle_boundary.facts", "rough_facts": "segment_cavity.facts"},
    "export_transforms": {},
    "draw_icv": {"uncorrected": "conform.volume"},
    "outline_head": {},
    "find_skull": {},
    "build_shells": {},
    "export_head": {},
    "draw_head": {},
    "export_mne": {},
    "classify_tissues": {},
    "export_fem": {},
    "export_cortex": {},
}
_LAST_STEPS = {
    "icv": ("export_icv", "export_transforms", "draw_icv"),
    "head": ("export_head", "draw_head"),
    "mne": ("export_mne",),
    "fem": ("export_fem",),
    "cortex": ("export_cortex",),
}
# What a run hands back for publishing.
_RESULTS = ("facts", "files", "figures")


@dataclass(frozen=True)
class Step:
    """A stage, its parameters, and for each input the step and output that give it."""

    name: str
    stage: Stage
    parameters: dict[str, Any]
    sources: dict[str, tuple[str, str]]

    @property
    def results(self) -> dict[str, str]:
        """The outputs to hand back, by their names among the workflow's outputs."""
        return {f"{self.name}_{kind}": kind for kind in _RESULTS if kind in self.stage.outputs}


def plan(products: Iterable[str], config: Config, *, with_pd: bool) -> list[Step]:
    """The steps that the products need, in an order in which they can run."""
    possible: dict[str, Step] = {}
    for name, given in _STEPS.items():
        stage = STAGES[name]
        sources = {}
        for argument in stage.inputs.keys() - {"reference"}:
            step, output = (given.get(argument) or _SOURCES[argument]).split(".")
            if step in possible or (step == INPUT and (with_pd or output == "t1w")):
                sources[argument] = (step, output)
        if all(argument in sources for argument, kind in stage.inputs.items() if kind.required):
            parameters = {key: config[stage.section or ""][key] for key in stage.parameters}
            possible[name] = Step(name, stage, parameters, dict(sorted(sources.items())))

    needed = {name for product in with_prerequisites(products) for name in _LAST_STEPS[product]}
    for name in reversed(possible):
        if name in needed:
            needed.update(step for step, _ in possible[name].sources.values())
    return [step for name, step in possible.items() if name in needed]
