"""A pydra task for each stage: `fluid_register` is `FluidRegister`, and so on."""

from pathlib import Path
from typing import Any

from fileformats.generic import FsObject
from pydra.compose import python

from calvaria._code.preloading import scan_independent
from calvaria.interfaces.declaration import Input
from calvaria.interfaces.stages import STAGES


def _run_stage(stage: str, **arguments: Any):  # type: ignore[no-untyped-def]  # noqa: ANN202
    # pydra would read a return annotation as the types of the outputs.
    paths = tuple(STAGES[stage].run(arguments, Path.cwd()).values())
    return paths if len(paths) > 1 else paths[0]


def _input(declared: Input) -> Any:
    kind: Any = list[FsObject] if declared.is_list else FsObject
    if declared.required:
        return python.arg(type=kind)
    return python.arg(type=kind | None, default=None)


@scan_independent
def task_of(stage_name: str) -> type:
    stage = STAGES[stage_name]
    inputs = {name: _input(declared) for name, declared in stage.inputs.items()}
    for name, default in stage.parameters.items():
        is_list, kind = isinstance(default, list), stage.item_type(name)
        inputs[name] = python.arg(
            type=tuple[kind, ...] if is_list else kind,  # type: ignore[valid-type]
            default=tuple(default) if is_list else default,
        )
    inputs["stage"] = python.arg(type=str, default=stage.name, allowed_values=[stage.name])
    inputs["cache_dir"] = python.arg(type=Path | None, default=None)
    inputs["code_version"] = python.arg(type=str, default=stage.code_version)
    outputs = dict.fromkeys(stage.outputs, Path)
    task = python.define(_run_stage, inputs=inputs, outputs=outputs, name=stage.class_name)
    task.__doc__ = stage.function.__doc__
    return task


def __getattr__(name: str) -> type:
    """Each task is defined on first use, since a run needs few of them."""
    for stage in STAGES.values():
        if name == stage.class_name:
            return task_of(stage.name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


__all__ = [stage.class_name for stage in STAGES.values()]
