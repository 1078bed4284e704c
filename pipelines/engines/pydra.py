"""The graph of one scan as a pydra workflow."""

import json
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fileformats.generic import FsObject
from pydra.compose import workflow

from calvaria.configs.loading import ConfigSource, load_config
from calvaria.interfaces.pydra import TASKS
from calvaria.pipelines.dag import INPUT, Step, plan
from calvaria.pipelines.jobs import DEFAULT_PRODUCTS

__all__ = ["scan_workflow"]


def scan_workflow(
    *,
    products: Sequence[str] = DEFAULT_PRODUCTS,
    with_pd: bool = False,
    config: ConfigSource = None,
) -> type:
    """A workflow task that takes `t1w` and, if `with_pd`, `pdw`.

    It gives every step's outputs as `<step>_<output>`, such as `export_icv_mask`.
    """
    steps = plan(products, load_config(config), with_pd=with_pd)
    return _define(steps, [(step.name, name) for step in steps for name in step.stage.outputs])


def run(
    steps: list[Step],
    inputs: dict[str, Path],
    cache_dir: Path,
    scratch_dir: Path,
    plugin: dict[str, Any],
) -> dict[str, Path]:
    """Run the steps, and return their results."""
    # Left to itself, pydra keeps this under HOME.
    os.environ["PYDRA_HASH_CACHE"] = str(scratch_dir / "hashes")
    logging.getLogger("pydra").setLevel(logging.CRITICAL)
    wanted = [(step.name, output) for step in steps for output in step.results.values()]
    task = _define(steps, wanted)(cache_dir=cache_dir, **inputs)
    outputs = task(cache_root=scratch_dir, worker="debug")
    return {f"{step}_{name}": Path(getattr(outputs, f"{step}_{name}")) for step, name in wanted}


def _define(steps: list[Step], outputs: list[tuple[str, str]]) -> type:
    # As a default input, the graph and its code count in pydra's hash of the workflow.
    graph = {
        "steps": [(step.name, step.stage.name, step.parameters, step.sources) for step in steps],
        "outputs": outputs,
        "code": [step.stage.code_version for step in steps],
    }
    inputs = {
        field: workflow.arg(type=FsObject)
        for step in steps
        for source, field in step.sources.values()
        if source == INPUT
    }
    inputs["graph"] = workflow.arg(type=str, default=json.dumps(graph))
    inputs["cache_dir"] = workflow.arg(type=Path | None, default=None)
    names = {f"{step}_{output}": Path for step, output in outputs}
    return workflow.define(_construct, inputs=inputs, outputs=names)


def _construct(graph: str, cache_dir: Path | None, **files: Any):  # type: ignore[no-untyped-def]  # noqa: ANN202
    # pydra would read a return annotation as the types of the outputs.
    description = json.loads(graph)
    nodes: dict[str, Any] = {}

    def value(source: str, output: str) -> Any:
        return files[output] if source == INPUT else getattr(nodes[source], output)

    for name, stage, parameters, sources in description["steps"]:
        inputs = {argument: value(*source) for argument, source in sources.items()}
        task = TASKS[stage](cache_dir=cache_dir, **inputs, **parameters)
        nodes[name] = workflow.add(task, name=name)
    return tuple(value(*output) for output in description["outputs"])
