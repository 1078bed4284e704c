"""Running any graph's steps on the chosen engine."""

import importlib
import logging
import tempfile
from pathlib import Path

from calvaria.interfaces.cache import UNFINISHED
from calvaria.interfaces.failures import Failure
from calvaria.pipelines.graph.builder import Source, Step
from calvaria.pipelines.run.job import Execution

_log = logging.getLogger("calvaria")


def execute(
    steps: list[Step], inputs: dict[str, Path], cache_dir: Path, execution: Execution
) -> dict[Source, Path] | Failure:
    """The steps' results, which lie in `cache_dir`, or why one of them failed."""
    engine = importlib.import_module(f"calvaria.pipelines.engines.{execution.engine}")
    cache_dir.mkdir(parents=True, exist_ok=True)
    # The engine's own state lasts for one run, so no lock or result of it can go stale.
    with tempfile.TemporaryDirectory(prefix=UNFINISHED, dir=cache_dir) as scratch:
        try:
            return engine.run(steps, inputs, cache_dir, Path(scratch), execution.plugin)
        except Exception as error:
            failure = Failure.left_under(Path(scratch)) or Failure.of(error)
            _log.exception(failure.message)
            return failure
