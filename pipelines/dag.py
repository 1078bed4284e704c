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
    "cavity_facts": "settle_boundary.facts",
    "stripped": "strip_brain.brain",
    "reference": "input.reference_0",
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
    "export_icv": {"rough_facts": "segment_cavity.facts"},
    "export_transforms": {},
    "draw_icv": {"uncorrected": "conform.volume"},
    "outline_head": {},
    "find_skull": {},
    "build_shells": {},
    "strip_brain": {"scan": "correct_native.corrected"},
    "export_head": {},
    "draw_shells": {},
    "draw_tissues": {},
    "export_mne": {},
    "classify_tissues": {},
    "export_fem": {},
    "export_cortex": {},
    "export_reference": {},
}
_LAST_STEPS = {
    "icv": ("export_icv", "export_transforms", "draw_icv"),
    "head": ("export_head", "draw_shells", "draw_tissues"),
    "mne": ("export_mne",),
    "fem": ("export_fem",),
    "cortex": ("export_cortex",),
    "reference": ("export_reference",),
}
# These place the head, so they use the built-in reference whatever others are given.
_BY_TEMPLATE = ("align", "align_pd")
_PER_REFERENCE = ("fluid_register", "synthesise_pd", "segment_cavity", "settle_boundary")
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
        # A further reference speaks through the fusion alone.
        if self.name != self.stage.name and self.stage.name in _PER_REFERENCE:
            return {}
        return {f"{self.name}_{kind}": kind for kind in _RESULTS if kind in self.stage.outputs}


def plan(
    products: Iterable[str], config: Config, *, with_pd: bool, n_references: int = 0
) -> list[Step]:
    """The steps that the products need, in an order in which they can run.

    The inputs are `t1w`, `pdw`, and `reference_0` onwards if there are own references.
    """
    inputs = {"t1w", *["pdw"] * with_pd, *(f"reference_{n}" for n in range(n_references))}
    possible: dict[str, Step] = {}

    def add(name: str, stage_name: str, given: dict[str, str]) -> None:
        """Add a step, unless an input that it needs does not exist."""
        stage, sources = STAGES[stage_name], {}
        for argument in sorted(stage.inputs):
            step, output = given[argument].split(".")
            if step in possible or (step == INPUT and output in inputs):
                sources[argument] = (step, output)
        if name in _BY_TEMPLATE:
            sources.pop("reference", None)
        if all(argument in sources for argument, kind in stage.inputs.items() if kind.required):
            parameters = {key: config[stage.section or ""][key] for key in stage.parameters}
            possible[name] = Step(name, stage, parameters, sources)

    usual = dict(_SOURCES)
    for name, given in _STEPS.items():
        if name != "strip_brain" or config["tissues"]["brain_mask"] != "cavity":
            add(name, name, usual | given)
        for number in range(1, n_references) if name == _PER_REFERENCE[-1] else ():
            for repeated in _PER_REFERENCE:
                add(
                    f"{repeated}_{number}",
                    repeated,
                    _for_reference(_SOURCES | _STEPS[repeated], number),
                )
            fusion = f"fuse_cavities_{number}"
            add(fusion, "fuse_cavities", usual | {"other": f"{name}_{number}.cavity"})
            usual |= {"cavity": f"{fusion}.cavity", "cavity_facts": f"{fusion}.facts"}

    needed = {name for product in with_prerequisites(products) for name in _LAST_STEPS[product]}
    for name in reversed(possible):
        if name in needed:
            needed.update(step for step, _ in possible[name].sources.values())
    return [step for name, step in possible.items() if name in needed]


def _for_reference(sources: dict[str, str], number: int) -> dict[str, str]:
    renamed = {
        argument: source.replace(".", f"_{number}.")
        if source.startswith(_PER_REFERENCE)
        else source
        for argument, source in sources.items()
    }
    return renamed | {"reference": f"input.reference_{number}"}
