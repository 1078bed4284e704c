"""A pydra task for each stage: `fluid_register` is `FluidRegister`, and so on."""

from pathlib import Path
from typing import Any

from fileformats.generic import FsObject
from pydra.compose import python

from calvaria.interfaces.declaration import Input, Stage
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


def _task(stage: Stage) -> type:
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


TASKS = {name: _task(stage) for name, stage in STAGES.items()}
globals().update({task.__name__: task for task in TASKS.values()})
__all__ = [stage.class_name for stage in STAGES.values()]
