"""Against a real SLURM. CALVARIA_TEST_SLURM=1 says that it is one to test on."""

import os
import re
import shutil
import subprocess

import pytest
from support import published, read_table, wait_until

from calvaria.pipelines.cli import main

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.environ.get("CALVARIA_TEST_SLURM"), reason="needs a test SLURM"),
]


def test_array_cancelled_task_resubmission_and_table(cohort, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "absent")
    root = tmp_path / "it's $(a) 5%j test; x"
    shutil.copytree(cohort / "bids", root / "bids")
    shutil.copytree(cohort / "work", root / "work")

    def submit(*options):
        arguments = ["slurm", root / "bids", root / "out", "-w", root / "work"]
        options = (*options, "--sbatch-option=--mem-per-cpu=2G", "--sbatch-option=-J mine")
        assert (
            main([*map(str, arguments), "--scans-per-task", "1", "--partition", "main", *options])
            == 0
        )
        printed = capsys.readouterr().out
        return printed, re.findall(r"Submitted (?:array|group job) (\d+)", printed)

    def statuses(jobs):
        queue = ["squeue", "--noheader", "--format=%F"]
        wait_until(
            lambda: not set(subprocess.check_output(queue, text=True).split()) & set(jobs), 400
        )
        return [row["status"] for row in read_table(root / "out/volumes.tsv").values()]

    printed, jobs = submit("--sbatch-option=--hold", "--throttle", "2")
    assert "3 to submit" in printed
    printed, again = submit()
    assert "3 queued already, 0 to submit" in printed
    assert not again
    subprocess.run(["scancel", f"{jobs[0]}_0"], check=True)
    subprocess.run(["scontrol", "release", f"{jobs[0]}_1,{jobs[0]}_2,{jobs[1]}"], check=True)
    assert statuses(jobs) == ["waiting", "done", "failed"]

    printed, jobs = submit()
    assert "1 finished, 0 queued already, 2 to submit" in printed
    assert statuses(jobs) == ["done", "done", "failed"]
    assert any("ICV" in log.read_text() for log in (root / "out/logs/slurm").glob("*/*.out"))
    for subject in ("sub-01", "sub-02"):
        assert published(root / "out", subject) == published(cohort / "out", subject)


def test_flags_beat_the_environment_in_a_hidden_partition(cohort, tmp_path, monkeypatch, capsys):
    def slurm(*words):
        return subprocess.check_output(words, text=True)

    monkeypatch.setenv("SBATCH_ACCOUNT", "wrong")
    monkeypatch.setenv("SBATCH_TIMELIMIT", "9")
    slurm("scontrol", "create", "PartitionName=unseen", "Nodes=ALL", "Hidden=YES")
    line = ["slurm", str(cohort / "bids"), str(tmp_path), "--partition=unseen", "--account=right"]
    try:
        for _ in range(2):
            assert main([*line, "--time=5", "--sbatch-option=--hold"]) == 0
        assert "3 queued already" in capsys.readouterr().out
        listing = slurm("squeue", "--noheader", "--partition=unseen", "--format=%a %l")
        assert listing.splitlines() == ["right 5:00"] * 2
    finally:
        slurm("scancel", "--partition=unseen")
