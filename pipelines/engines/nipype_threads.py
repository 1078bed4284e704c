"""A nipype plugin that runs independent stages on the scan's own threads.

MultiProc would load the kernels and the reference again in each process.
"""

from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import chdir
from pathlib import Path
from typing import Any

import networkx
from nipype.pipeline.plugins.base import PluginBase

from calvaria._compute import start

# More would add memory and little speed: the graph has one long branch and short ones.
_MOST_STAGES = 2


class ThreadPlugin(PluginBase):
    """For a workflow whose paths are all absolute, since its nodes change the current folder."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        # Those that most others wait for go first.
        waiting = sorted(graph, key=lambda node: -len(networkx.descendants(graph, node)))
        running: dict[Future, Any] = {}
        done: set[Any] = set()
        with chdir(Path.cwd()):
            try:
                while waiting or running:
                    ready = [node for node in waiting if done.issuperset(graph.predecessors(node))]
                    for node in ready[: _MOST_STAGES - len(running)]:
                        waiting.remove(node)
                        running[start(node.run)] = node
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        done.add(running.pop(future))
                        future.result()
            finally:
                wait(running)
