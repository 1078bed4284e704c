"""Calvaria within a nipype workflow: python in_nipype.py T1 WORK_DIR"""

import os
import sys

os.environ["NO_ET"] = "1"

from nipype import Function, Node, Workflow

from calvaria.pipelines.engines.nipype import scan_workflow


def print_icv(facts_file: str) -> None:
    import json
    from pathlib import Path

    print(f"ICV {json.loads(Path(facts_file).read_text())['icv_ml']:.1f} ml")


scan = scan_workflow(products=["icv"])
scan.inputs.inputnode.t1w = os.path.realpath(sys.argv[1])
study = Workflow("study", base_dir=sys.argv[2])
mine = Node(Function(function=print_icv), "print_icv")
study.connect(scan, "outputnode.export_icv_facts", mine, "facts_file")
study.run()
