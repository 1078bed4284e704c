"""What other people's tools make of ours."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from generated import DESCRIPTOR, GENERATED, ROOT
from support import read_stats

from calvaria.pipelines.cli import main
from calvaria.pipelines.graph.products import PRODUCTS

TOOLS = Path(sys.executable).parent


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.name)
def test_generated_file_is_current(path):
    assert path.read_text() == GENERATED[path](), "Run python tests/generated.py"


@pytest.mark.slow
def test_bosh_validates_the_descriptor(tmp_path):
    line = [TOOLS / "bosh", "validate", DESCRIPTOR]
    assert "OK" in subprocess.check_output(line, text=True, env={"HOME": str(tmp_path)})


@pytest.mark.slow
def test_bids_validator_finds_no_error(cohort, tmp_path):
    shutil.copytree(cohort / "out", tmp_path / "out")
    arguments = [str(cohort / "bids"), str(tmp_path / "out")]
    options = ["--products", *PRODUCTS, "--participant-label", "02", "-w", str(cohort / "work")]
    assert main([*arguments, "participant", *options]) == 0
    main([*arguments, "group"])
    line = [TOOLS / "bids-validator-deno", tmp_path / "out", "--json"]
    report = json.loads(subprocess.run(line, capture_output=True).stdout)
    assert report["summary"]["totalFiles"] > 20
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["nipype", "pydra"])
def test_example_of_the_docs(cohort, t1_file, tmp_path, engine):
    line = [sys.executable, ROOT / f"docs/examples/in_{engine}.py", t1_file, tmp_path]
    expected = f"ICV {read_stats(cohort / 'out', 'sub-01')['icv_ml']:.1f} ml"
    assert expected in subprocess.check_output(line, text=True)
