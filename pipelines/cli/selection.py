"""From arguments to the scans to process and the settings to process them with."""

import json
from argparse import Namespace
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from calvaria.configs.loading import load_config
from calvaria.configs.text import read_text
from calvaria.errors import CalvariaError
from calvaria.pipelines.bids import find_scans
from calvaria.pipelines.filters import read_filters
from calvaria.pipelines.jobs import Scan, Settings
from calvaria.pipelines.slurm.submission import read_tasks

_NOT_LABELS = ("", "n/a", "participant_id", "session_id")


def settings_of(arguments: Namespace, output_dir: Path) -> Settings:
    if arguments.engine == "pydra":
        if arguments.use_plugin:
            raise CalvariaError("--use-plugin is for nipype. Drop it, or drop --engine pydra.")
        if not find_spec("pydra"):
            raise CalvariaError("pydra is not installed. Install Calvaria with its extra [pydra].")
    return Settings(
        output_dir,
        load_config(arguments.config),
        tuple(arguments.products),
        work_dir=arguments.work_dir,
        references=tuple(arguments.reference),
        engine=arguments.engine,
        plugin=_read_plugin(arguments.use_plugin) if arguments.use_plugin else {},
    )


def scans_of(arguments: Namespace) -> list[Scan]:
    participants, task = expanded_labels(arguments.participant_label), None
    if getattr(arguments, "task_file", None):
        task = read_tasks(arguments.task_file)[arguments.task_index]
        participants = [name.split("_")[0] for name in task]
    scans = find_scans(
        arguments.bids_dir,
        participants=participants,
        sessions=expanded_labels(arguments.session_label),
        filters=read_filters(arguments.bids_filter_file) if arguments.bids_filter_file else None,
        ignore_pd="pd" in arguments.ignore,
    )
    return [scan for scan in scans if task is None or scan.name in task]


def expanded_labels(labels: Iterable[str]) -> list[str]:
    """Labels, with each @FILE replaced by the first column of that file."""
    expanded = []
    for label in labels:
        lines = read_text(Path(label[1:])).splitlines() if label.startswith("@") else [label]
        cells = [line.split("\t")[0].strip(" \"',;") for line in lines]
        cells = [cell for cell in cells if cell.lower() not in _NOT_LABELS]
        if not cells:
            raise CalvariaError(f"'{label}' gives no label. Name at least one, or drop the option.")
        expanded += cells
    return expanded


def _read_plugin(path: Path) -> dict[str, Any]:
    import nipype.pipeline.plugins
    import yaml

    try:
        contents = yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        raise CalvariaError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    name = contents.get("plugin") if isinstance(contents, dict) else None
    if not hasattr(nipype.pipeline.plugins, f"{name}Plugin"):
        example = json.dumps({"plugin": "MultiProc", "plugin_args": {"n_procs": 2}})
        raise CalvariaError(f"{path} names no nipype plugin. Write it like {example}.")
    return {"plugin": name, "plugin_args": contents.get("plugin_args") or {}}
