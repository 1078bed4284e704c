import shutil

import pytest


@pytest.fixture
def bids(cohort, tmp_path):
    """A dataset of one good scan. `cohort` holds the results of a clean run on it."""
    shutil.copytree(cohort / "bids", tmp_path / "bids", ignore=shutil.ignore_patterns("sub-0[23]"))
    return tmp_path / "bids"
