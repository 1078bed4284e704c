"""What other people's tools make of ours."""

import subprocess
import sys
from pathlib import Path

import pytest
from generated import DESCRIPTOR, GENERATED, ROOT
from support import read_stats

TOOLS = Path(sys.executable).parent


@pytest.mark.parametrize("path", GENERATED, ids=lambda path: path.name)
def test_generated_file_is_current(path):
    assert path.read_text() == GENERATED[path](), "Run python tests/generated.py"


@pytest.mark.slow
def test_bosh_validates_the_descriptor(tmp_path):
    line = [TOOLS / "bosh", "validate", DESCRIPTOR]
    assert "OK" in subprocess.check_output(line, text=True, env={"HOME": str(tmp_path)})


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["nipype", "pydra"])
def test_example_of_the_docs(cohort, t1_file, tmp_path, engine):
    line = [sys.executable, ROOT / f"docs/examples/in_{engine}.py", t1_file, tmp_path]
    expected = f"ICV {read_stats(cohort / 'out', 'sub-01')['icv_ml']:.1f} ml"
    assert expected in subprocess.check_output(line, text=True)
