"""Whatever happens to a later run, a scan's results and the cohort's rows stay."""

import hashlib
import os
import shutil
from pathlib import Path

import pytest
from support import published, read_stats, read_table

from calvaria import CalvariaError
from calvaria.interfaces.cache import UNFINISHED
from calvaria.interfaces.stages import head
from calvaria.pipelines.cli import main
from calvaria.pipelines.dataset.scans import Scan
from calvaria.pipelines.store import publishing
from calvaria.pipelines.store.records import has_outputs


@pytest.fixture
def other_method(tmp_path):
    (tmp_path / "gap.toml").write_text("[head]\nmin_gap_mm = 2.25")
    return "--config", tmp_path / "gap.toml"


def row_of(copy, tmp_path):
    copy(level="group")
    return read_table(tmp_path / "out/volumes.tsv")["sub-01"]


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize("fault", ["timeout", "product", "disk"])
def test_failed_rerun_keeps_the_earlier_method(copy, tmp_path, other_method, monkeypatch, fault):
    before, options = row_of(copy, tmp_path), list(other_method)
    files = published(tmp_path / "out")[0]
    if fault == "timeout":
        options += ["--scan-timeout", "0.0001"]
    elif fault == "product":
        monkeypatch.setattr(head, "nested_shells", raising(CalvariaError("No shells.")))
    else:
        monkeypatch.setattr(publishing, "json_text", raising(OSError(28, "No space")))
    assert copy(*options) == 1
    assert published(tmp_path / "out")[0] == files
    row = row_of(copy, tmp_path)
    assert (row["status"], row["outdated"]) == ("failed", "method")
    assert "earlier method" in row["reason"]
    assert (row["icv_ml"], row["head_method"]) == (before["icv_ml"], before["head_method"])
    assert copy() == 0
    assert row_of(copy, tmp_path) == before


def test_replaced_input_keeps_its_files_and_gives_no_number(copy, cohort, tmp_path):
    os.truncate(tmp_path / "bids/sub-01/anat/sub-01_T1w.nii.gz", 50_000)
    row = row_of(copy, tmp_path)
    assert (row["status"], row["icv_ml"]) == ("waiting", "n/a")
    assert copy(level="group") == 1
    assert copy() == 1
    assert published(tmp_path / "out")[0] == published(cohort / "out")[0]
    row = row_of(copy, tmp_path)
    assert (row["status"], row["icv_ml"], row["outdated"]) == ("failed", "n/a", "input")
    assert "truncated" in row["reason"]
    assert "earlier input" in row["reason"]


def test_changed_method_is_announced_and_can_be_declined(copy, other_method, capsys):
    assert copy(*other_method, "--dry-run") == 0
    assert "method has changed for 1 scan " in capsys.readouterr().err
    assert copy(*other_method, "--keep-results") == copy(*other_method, "--products", "icv") == 0
    assert capsys.readouterr().err.count("1 finished already") == 2


def test_output_in_an_annex_is_updated_beside_it(copy, tmp_path):
    out, annex = tmp_path / "out", {}
    for path in [path for path in out.rglob("*") if path.is_file()]:
        content = path.read_bytes()
        key = tmp_path / f"SHA256E-s{len(content)}--{hashlib.sha256(content).hexdigest()}.x"
        path.replace(key).chmod(0o444)
        path.symlink_to(key)
        annex[key] = content
    dropped = (out / "sub-01/anat/sub-01_desc-icv_mask.nii.gz").resolve()
    dropped.unlink()
    del annex[dropped]
    assert row_of(copy, tmp_path)["status"] == "done"
    (out / "sub-01/anat/sub-01_desc-brain_mask.nii.gz").unlink()
    assert copy() == 0
    assert has_outputs(read_stats(out, "sub-01"), out)
    assert all(key.read_bytes() == content for key, content in annex.items())


def test_a_log_that_cannot_be_written_fails_no_scan(copy, tmp_path):
    shutil.rmtree(tmp_path / "out/logs")
    (tmp_path / "out/logs").touch()
    (tmp_path / "out/sub-01.html").unlink()
    assert copy() == 0
    assert (tmp_path / "out/sub-01.html").exists()


@pytest.mark.parametrize("n_renames", range(6))
def test_kill_at_any_rename_leaves_all_old_or_all_new(tmp_path, monkeypatch, n_renames):
    scan, out = Scan.from_files(tmp_path / "s.nii"), tmp_path / "out"

    def publish(text, *names):
        (tmp_path / "source").write_text(text)
        record = dict.fromkeys(("qc", "flags", "errors", "icv_ml"), text)
        record |= {"format_version": 1, "provenance": {"outputs": {}}}
        publishing.publish(out, scan, record, dict.fromkeys(names, tmp_path / "source"), text)

    publish("old", "s_a", "s_gone")
    if (pid := os.fork()) == 0:
        left, replace = iter(range(n_renames)), Path.replace
        Path.replace = lambda *paths: os._exit(0) if next(left, None) is None else replace(*paths)
        publish("new", "s_a", "s_b")
        os._exit(1)
    assert os.waitpid(pid, 0)[1] == 0
    publishing.recover(out, scan)
    record = read_stats(out, "s")
    assert record["qc"] == ("new" if n_renames > 1 else "old")
    assert has_outputs(record, out)
    others = {path.name for path in out.glob("s[_.]*")} - set(record["provenance"]["outputs"])
    assert others == {"s_desc-volumes_stats.json"}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_result_never_shares_its_file_with_the_cache(tmp_path, monkeypatch, has_links):
    scan, out = Scan.from_files(tmp_path / "s.nii"), tmp_path / "out"
    sources = {"s_kept": tmp_path / "stage-key/a", "s_passing": tmp_path / f"{UNFINISHED}1/a"}
    for name, source in sources.items():
        source.parent.mkdir()
        source.write_text(name)
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", raising(OSError(18, "Invalid cross-device link")))
    record = {"format_version": 1, "provenance": {"outputs": {}}}
    publishing.publish(out, scan, record, sources, None)
    assert [(out / name).samefile(sources[name]) for name in sources] == [False, has_links]
    for name, stamp in record["provenance"]["outputs"].items():
        assert (out / name).read_text() == name
        assert stamp["sha256"] == hashlib.sha256(name.encode()).hexdigest()


def test_selection_drops_no_row(copy, tmp_path):
    def table(*options, label):
        copy(*options, level="group", label=label)
        return read_table(tmp_path / "out/volumes.tsv")

    (tmp_path / "out/volumes.tsv").unlink(missing_ok=True)
    assert list(table(label="01")) == ["sub-01"]
    whole = table(label=None)
    (tmp_path / "none.json").write_text('{"t1w": {"run": 9}}')
    assert table("--bids-filter-file", tmp_path / "none.json", label=None) == whole
    assert table("--session-label", "a", label=None) == whole
    shutil.rmtree(tmp_path / "bids/sub-02")
    assert table(label="01") == whole
    assert "sub-02_ses-a" in (tmp_path / "out/group.html").read_text()


def test_waiting_scans_are_no_success(cohort, tmp_path):
    assert main(["status", str(cohort / "bids"), str(tmp_path)]) == 1
