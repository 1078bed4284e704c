import json
import os
import subprocess
from pathlib import Path

import pytest
from support import write_dataset

from calvaria.configs import loading
from calvaria.pipelines.cli import cluster, main
from calvaria.pipelines.run.slurm import submission


@pytest.fixture
def bids(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "queued_tasks", list)
    monkeypatch.setattr(cluster, "max_array_size", lambda: 3)
    files = {f"sub-{n}/anat/sub-{n}_T1w.nii": b"x" for n in range(7)}
    return write_dataset(tmp_path / "a b'$(touch x);`y`", files)


def test_dry_run_prints_scripts_whose_paths_stay_text(bids, tmp_path, capsys):
    example = Path(loading.__file__).with_name("slurm.toml")
    options = ["--config", str(example), "--time=2:00", "--container-command", "printf '%s\\n'"]
    assert main(["slurm", str(bids), str(tmp_path / "out"), "--dry-run", *options]) == 0
    script = capsys.readouterr().out.split("#!/bin/sh")[1]
    for directive in ("--array=0-0%50", "--time=2:00", "--partition=normal", "--qos=short"):
        assert f"#SBATCH {directive}\n" in script
    environment = os.environ | {"SLURM_ARRAY_TASK_ID": "0"}
    words = subprocess.check_output(["sh", "-c", script], text=True, env=environment).splitlines()
    assert words[:3] == [str(bids), str(tmp_path / "out"), "participant"]
    assert not (tmp_path / "out").exists()


def test_arrays_keep_within_the_limit_and_the_group_waits_for_all(bids, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(submission, "submit", lambda words: calls.append(words) or str(len(calls)))
    assert main(["slurm", str(bids), str(tmp_path / "out"), "--scans-per-task", "2"]) == 0
    arrays = [json.loads(p.read_text())["tasks"] for p in sorted(tmp_path.rglob("tasks-*.json"))]
    assert arrays == [[["sub-0", "sub-1"], ["sub-2", "sub-3"], ["sub-4", "sub-5"]], [["sub-6"]]]
    assert "--dependency=afterany:1" in calls[1]
    assert "--dependency=afterany:1:2" in calls[2]
