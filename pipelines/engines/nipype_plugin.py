"""A nipype plugin that runs the stages in this process, side by side if it has the threads.

nipype's own would change the process's current folder for each node, and MultiProc would load
the kernels and the reference again in each process. The stages' cache stands in for the nodes'.
"""

from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from pathlib import Path
from typing import Any

import networkx
from nipype import Merge
from nipype.pipeline.plugins.base import PluginBase

from calvaria._compute import start, thread_count

# More would add memory and little speed: the graph has one long branch and short ones.
_MOST_STAGES = 2


class InProcessPlugin(PluginBase):
    """After a run, `outputs` holds each node's outputs by its name."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        self.outputs: dict[str, dict[str, Any]] = {}
        # Those that most others wait for go first, which is also an order in which they can run.
        waiting = sorted(graph, key=lambda n: (-len(networkx.descendants(graph, n)), n.name))
        while waiting and thread_count() == 1:
            self._run_node(graph, waiting.pop(0))
        running: set[Future] = set()
        try:
            while waiting or running:
                ready = [n for n in waiting if all(p.name in self.outputs for p in graph.pred[n])]
                for node in ready[: _MOST_STAGES - len(running)]:
                    waiting.remove(node)
                    running.add(start(partial(self._run_node, graph, node)))
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                for future in ended:
                    future.result()
        finally:
            wait(running)

    def _run_node(self, graph: Any, node: Any) -> None:
        inputs = node.inputs.get_traitsfree()
        for source, edge in graph.pred[node].items():
            inputs |= {to: self.outputs[source.name][name] for name, to in edge["connect"]}
        if isinstance(node.interface, Merge):
            outputs = {"out": [inputs[f"in{n}"] for n in range(1, node.interface._numinputs + 1)]}
        else:
            outputs = node.interface.stage.run(inputs, Path(node.base_dir))
        self.outputs[node.name] = outputs
