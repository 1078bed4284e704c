"""One scan, from its files to its published record."""

import errno
import importlib
import logging
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from calvaria._compute import start, thread_count, threads
from calvaria.errors import CalvariaError
from calvaria.image.files import check_present
from calvaria.image.filters import gauss
from calvaria.interfaces.cache import UNFINISHED, remove_unfinished
from calvaria.pipelines.atomic import locked
from calvaria.pipelines.dag import plan
from calvaria.pipelines.jobs import WORK_FOLDER, Scan, Settings, with_prerequisites
from calvaria.pipelines.publishing import publish, publish_failure, remove_drafts
from calvaria.pipelines.records import Record, finished_record, read_record, record_path, stamp
from calvaria.reference.folder import built_in_reference

# Engines hand on a stage's exception as the text of its traceback.
_OWN_ERROR = re.compile(r"calvaria\.errors\.CalvariaError: (.+)")
_ANY_ERROR = re.compile(r"^\s*([\w.]*(?:Error|Exception)\b.*)$", re.MULTILINE)
_DAY_S = 86_400
_log = logging.getLogger("calvaria")


def process_scan(scan: Scan, settings: Settings) -> Record:
    """Make the scan's products unless they are there already. A failure is recorded, not raised."""
    locks_dir = settings.output_dir / WORK_FOLDER
    try:
        with locked(locks_dir / f"{scan.name}.lock") as alone:
            if record := finished_record(scan, settings):
                return record
            with _logging_to(settings.log_file(scan)), threads(settings.n_threads):
                return _attempt(scan, settings, alone)
    except OSError as error:
        return publish_failure(scan, settings, _reason(error, scan, settings))
    finally:
        with suppress(OSError):
            locks_dir.rmdir()


def _attempt(scan: Scan, settings: Settings, alone: bool) -> Record:
    cache_dir = settings.cache_dir(scan)
    try:
        if alone:
            remove_drafts(scan, settings)
            # The lock does not cover a job with another output folder and the same -w.
            remove_unfinished(cache_dir, _DAY_S if settings.work_dir else 0)
        record = _make_products(scan, settings)
    except Exception as error:
        reason = _reason(error, scan, settings)
        _log.exception(reason)
        record = publish_failure(scan, settings, reason)
    if settings.work_dir is None and not record["errors"]:
        shutil.rmtree(cache_dir, ignore_errors=True)
    with suppress(OSError):
        cache_dir.rmdir()
    return record


def _make_products(scan: Scan, settings: Settings) -> Record:
    if scan.problem:
        raise CalvariaError(scan.problem)
    for path in scan.inputs.values():
        check_present(path)
    inputs = {kind: stamp(path) for kind, path in scan.inputs.items()}
    # Products of an earlier run are made again too, so that none is left out of step.
    earlier = read_record(record_path(settings.output_dir, scan))
    made_before = earlier["provenance"]["products"] if earlier else ()
    products = with_prerequisites([*settings.products, *made_before])
    # A plugin may fork, and its workers would inherit the locks that this thread holds.
    if thread_count() > 1 and not settings.plugin:
        start(_warm_up)
    errors = {}
    try:
        results = _run(scan, settings, products)
    except Exception:
        if len(products) == 1:
            raise
        # One at a time, from the cache, to save those that can be made.
        results = _run(scan, settings, products[:1])
        for product in products[1:]:
            try:
                results |= _run(scan, settings, [product])
            except Exception as error:
                errors[product] = _reason(error, scan, settings)
                _log.exception(errors[product])
    made = [product for product in products if product not in errors]
    return publish(scan, settings, results, inputs=inputs, products=made, errors=errors)


def _warm_up() -> None:
    """Load numba's runtime and the reference while another thread unpacks the scan."""
    gauss(np.zeros((2, 2, 2)), 1.0)
    reference = built_in_reference()
    _ = reference.t1, reference.brain_mask, reference.pd


def _run(scan: Scan, settings: Settings, products: list[str]) -> dict[str, Path]:
    engine = importlib.import_module(f"calvaria.pipelines.engines.{settings.engine}")
    steps = plan(
        products,
        settings.config,
        with_pd=scan.pdw is not None,
        n_references=len(settings.references),
    )
    inputs = scan.inputs | {f"reference_{n}": path for n, path in enumerate(settings.references)}
    cache_dir = settings.cache_dir(scan)
    cache_dir.mkdir(parents=True, exist_ok=True)
    # The engine's own state lasts for one run, so no lock or result of it can go stale.
    with tempfile.TemporaryDirectory(prefix=UNFINISHED, dir=cache_dir) as scratch:
        return engine.run(steps, inputs, cache_dir, Path(scratch), settings.plugin)


def _reason(error: Exception, scan: Scan, settings: Settings) -> str:
    """One line that names the file, the cause and the remedy."""
    text = "\n".join([str(error), *getattr(error, "__notes__", ())])
    own = [str(error)] if isinstance(error, CalvariaError) else _OWN_ERROR.findall(text)
    if own:
        named = any(str(path) in own[-1] for path in scan.inputs.values())
        return own[-1] if named else f"{scan.t1w}: {own[-1]}"
    if any(f"[Errno {code}]" in text for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
        return f"{scan.t1w}: The disk is full. Free some space, or give -w, and run again."
    cause = (_ANY_ERROR.findall(text) or [f"{type(error).__name__}: {error}"])[-1].strip()
    return f"{scan.t1w}: Processing stopped with {cause}. See {settings.log_file(scan)}."


@contextmanager
def _logging_to(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    handler = logging.FileHandler(path, "w", encoding="utf-8", errors="backslashreplace")
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    level = _log.level
    _log.addHandler(handler)
    _log.setLevel(logging.INFO)
    try:
        yield
    finally:
        _log.removeHandler(handler)
        _log.setLevel(level)
        with suppress(OSError):
            handler.close()
