"""What other people's tools make of ours."""

import json
import shutil
import subprocess
import sys
from argparse import SUPPRESS
from pathlib import Path

import pytest
from support import read_stats

from calvaria import __version__
from calvaria.configs import load_config
from calvaria.pipelines.cli import main
from calvaria.pipelines.cli.arguments import bids_app_parser
from calvaria.pipelines.dag import plan
from calvaria.pipelines.graph import write_graph
from calvaria.pipelines.jobs import PRODUCTS

ROOT = Path(__file__).parents[2]
TOOLS = Path(sys.executable).parent
DESCRIPTOR = ROOT / "containers/boutiques.json"


def test_descriptor_is_in_step_with_the_command_line():
    descriptor = json.loads(DESCRIPTOR.read_text())
    described = {entry["id"]: entry for entry in descriptor["inputs"]}
    actions = [a for a in bids_app_parser()._actions if SUPPRESS not in (a.help, a.default)]
    assert described.keys() == {action.dest for action in actions}
    for action in actions:
        entry = described[action.dest]
        assert entry.get("command-line-flag") in (action.option_strings or [None])
        assert entry.get("value-choices", []) == list(action.choices or [])
        assert entry.get("list", False) == (action.nargs == "+")
        assert (entry["type"] == "Flag") == (action.nargs == 0)
    assert descriptor["tool-version"] == __version__


def test_graph_in_the_docs_is_current(tmp_path):
    drawn = write_graph(plan(PRODUCTS, load_config(), with_pd=True), tmp_path)
    assert drawn.read_text() == (ROOT / "docs/images/graph.svg").read_text()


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
