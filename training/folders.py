"""Where the jobs read and write."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# The folder with data/ and tools/, as for the tests.
SHARED = Path(os.environ.get("CALVARIA_SHARED", ROOT.parent / "shared"))
WORK = Path(os.environ.get("CALVARIA_TRAINING_WORK", ROOT / "build" / "training"))
PACKAGE = ROOT / "src" / "calvaria"
