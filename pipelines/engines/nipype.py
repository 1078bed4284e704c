"""The graph of one scan as a nipype workflow."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype import IdentityInterface, Node, Workflow

from calvaria._compute import thread_count
from calvaria.configs.loading import ConfigSource, load_config
from calvaria.interfaces.nipype import INTERFACES
from calvaria.pipelines.dag import INPUT, Step, plan
from calvaria.pipelines.engines.nipype_threads import ThreadPlugin
from calvaria.pipelines.jobs import DEFAULT_PRODUCTS

__all__ = ["scan_workflow"]


def scan_workflow(
    *,
    products: Sequence[str] = DEFAULT_PRODUCTS,
    with_pd: bool = False,
    config: ConfigSource = None,
    name: str = "calvaria",
) -> Workflow:
    """A workflow whose `inputnode` takes `t1w` and, if `with_pd`, `pdw`.

    Its `outputnode` gives every step's outputs as `<step>_<output>`, such as `export_icv_mask`.
    """
    steps = plan(products, load_config(config), with_pd=with_pd)
    workflow = _workflow(steps, name, None)
    outputs = {f"{s.name}_{output}": (s.name, output) for s in steps for output in s.stage.outputs}
    outputnode = Node(IdentityInterface(list(outputs)), "outputnode")
    for field, (step, output) in outputs.items():
        workflow.connect(workflow.get_node(step), output, outputnode, field)
    return workflow


def run(
    steps: list[Step],
    inputs: dict[str, Path],
    cache_dir: Path,
    scratch_dir: Path,
    plugin: dict[str, Any],
) -> dict[str, Path]:
    """Run the steps, and return their results."""
    workflow = _workflow(steps, "scan", cache_dir)
    workflow.base_dir = str(scratch_dir)
    workflow.config["execution"] = {
        "crashdump_dir": str(scratch_dir),
        "create_report": False,
        "poll_sleep_duration": 0.1,
        "remove_unnecessary_outputs": False,
        "stop_on_first_crash": True,
    }
    workflow.get_node("inputnode").inputs.trait_set(**{k: str(v) for k, v in inputs.items()})
    # The scan's own log has each stage's time and the cause of a failure.
    logger = logging.getLogger("nipype.workflow")
    logger.disabled, was_disabled = True, logger.disabled
    plugin = plugin or {"plugin": ThreadPlugin() if thread_count() > 1 else "Linear"}
    try:
        graph = workflow.run(**plugin)
    finally:
        logger.disabled = was_disabled
    nodes = {node.name: node for node in graph.nodes}
    return {
        result: Path(getattr(nodes[step.name].result.outputs, output))
        for step in steps
        for result, output in step.results.items()
    }


def _workflow(steps: list[Step], name: str, cache_dir: Path | None) -> Workflow:
    workflow = Workflow(name)
    fields = [field for step in steps for source, field in step.sources.values() if source == INPUT]
    nodes = {INPUT: Node(IdentityInterface(sorted(set(fields))), "inputnode")}
    for step in steps:
        interface = INTERFACES[step.stage.name](**step.parameters)
        if cache_dir:
            interface.inputs.cache_dir = str(cache_dir)
        nodes[step.name] = Node(interface, step.name)
        for argument, (source, output) in step.sources.items():
            workflow.connect(nodes[source], output, nodes[step.name], argument)
    return workflow
