"""Running each scan in a process of its own, so that no failure reaches the others."""

import importlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from calvaria.pipelines.dataset.scans import Scan
from calvaria.pipelines.run.job import Job
from calvaria.pipelines.run.needs import planned_bytes
from calvaria.pipelines.run.processing import process_scan, record_lost_worker
from calvaria.pipelines.run.resources import Allowance, importing_for_workers, tune_worker_process
from calvaria.pipelines.store.records import Record

_TICK_S = 0.5


@dataclass(frozen=True)
class _Worker:
    scan: Scan
    process: BaseProcess
    deadline: float
    planned_bytes: int


def run_in_workers(
    scans: Iterable[Scan],
    job: Job,
    allowance: Allowance,
    *,
    on_done: Callable[[Scan, Record], None],
    on_tick: Callable[[], None],
) -> None:
    """Process the scans side by side, as far as the memory goes. The workers end with this."""
    with importing_for_workers():
        importlib.import_module(f"calvaria.pipelines.engines.{job.execution.engine}")
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    n_processes, mem_bytes, time_limit_s = allowance
    waiting = ((scan, planned_bytes(scan, job.products)) for scan in scans)
    following = next(waiting, None)
    running: dict[Any, _Worker] = {}
    try:
        while following or running:
            while following and len(running) < n_processes:
                scan, needed = following
                if running and needed + sum(w.planned_bytes for w in running.values()) > mem_bytes:
                    break
                following = next(waiting, None)
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work, args=(scan, job, sender, os.getpid()))
                process.start()
                running[receiver] = _Worker(scan, process, time.monotonic() + time_limit_s, needed)
                sender.close()
            ready = wait(list(running), _TICK_S)
            for receiver, worker in list(running.items()):
                ended = receiver in ready or not worker.process.is_alive()
                if ended or time.monotonic() > worker.deadline:
                    record = _collect(receiver, worker, job, None if ended else time_limit_s)
                    del running[receiver]
                    on_done(worker.scan, record)
            on_tick()
    finally:
        for worker in running.values():
            worker.process.kill()
        for worker in running.values():
            worker.process.join()


def _work(scan: Scan, job: Job, sender: Connection, parent_id: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(0.2)
        os._exit(1)

    tune_worker_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=end_with_parent, daemon=True).start()
    sender.send(process_scan(scan, job))


def _collect(receiver: Connection, worker: _Worker, job: Job, exceeded_s: float | None) -> Record:
    """The worker's record, or one that says how it came to give none."""
    record = None
    with receiver, suppress(EOFError, OSError):
        record = receiver.recv() if receiver.poll() else None
    worker.process.join(0 if exceeded_s else 5)
    worker.process.kill()
    worker.process.join()
    if record:
        return record
    if exceeded_s:
        cause = f"It was not done in {exceeded_s / 60:g} min. Raise --scan-timeout and run again."
    elif worker.process.exitcode == -signal.SIGKILL:
        cause = "Its process was killed, most likely for memory. Lower --nprocs or ask for more."
    else:
        cause = f"Its process ended with status {worker.process.exitcode}. Run again."
    return record_lost_worker(worker.scan, job, cause)
