"""Running the stages: on one scan, on a cohort, or inside a workflow of one's own."""

from calvaria.pipelines.run.api import ScanResult, run_scan

__all__ = ["ScanResult", "run_scan"]
