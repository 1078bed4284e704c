import shutil

import pytest

from calvaria.pipelines.cli import main


@pytest.fixture
def copy(cohort, tmp_path):
    """The finished cohort in another place, as after a move between disks."""
    for name in ("bids", "out"):
        shutil.copytree(cohort / name, tmp_path / name, copy_function=shutil.copyfile)

    def run(*options, level="participant", label="01"):
        arguments = [tmp_path / "bids", tmp_path / "out", level, "-w", cohort / "work", *options]
        return main([*map(str, arguments), *(["--participant-label", label] if label else [])])

    return run
