"""Calvaria within a pydra workflow: python in_pydra.py T1 WORK_DIR"""

import json
import os
import sys
from pathlib import Path

os.environ["NO_ET"] = "1"
os.environ["PYDRA_HASH_CACHE"] = f"{sys.argv[2]}/hashes"

from fileformats.generic import File
from pydra.compose import python, workflow

from calvaria.pipelines.engines.pydra import scan_workflow


def read_icv(facts_file: Path) -> float:
    return json.loads(facts_file.read_text())["icv_ml"]


def study(t1w: File) -> float:
    scan = workflow.add(scan_workflow(products=["icv"])(t1w=t1w), name="scan")
    return workflow.add(python.define(read_icv)(facts_file=scan.export_icv_facts)).out


outputs = workflow.define(study)(t1w=Path(sys.argv[1]).resolve())(cache_root=sys.argv[2])
print(f"ICV {outputs.out:.1f} ml")
