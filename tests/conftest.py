import os
from pathlib import Path

os.environ["NO_ET"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from support import write_dataset

from calvaria.image.files import write_volume
from calvaria.pipelines.cli import main
from calvaria.reference import built_in_reference
from calvaria.synthesis.phantom import make_phantom, reference_cavity

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the tests marked slow too")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Tests that share a costly fixture go to one process: a file's, and all of the promises."""
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        is_promise = item.path.parent.name == "promises"
        item.add_marker(pytest.mark.xdist_group("promises" if is_promise else item.path.stem))


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("needs the evaluation data, system tools or minutes: make test-slow")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("CALVARIA_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"needs the evaluation data in {folder}")
    return folder


@pytest.fixture(scope="session")
def reference():
    return built_in_reference()


@pytest.fixture(scope="session")
def phantom(reference):
    return make_phantom(reference, reference_cavity(reference), scale=0.86, seed=7, voxel_mm=1.5)


@pytest.fixture(scope="session")
def t1_file(phantom, tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "head_T1w.nii.gz"
    write_volume(phantom.t1, path)
    return path


@pytest.fixture(scope="session")
def cohort(phantom, tmp_path_factory):
    """A dataset with a plain, a dual-weighted and a broken scan, after `participant`."""
    root = tmp_path_factory.mktemp("cohort") / "étude 1"
    write_dataset(
        root / "bids",
        {
            "sub-01/anat/sub-01_T1w.nii.gz": phantom.t1,
            "sub-02/ses-a/anat/sub-02_ses-a_T1w.nii.gz": phantom.t1,
            "sub-02/ses-a/anat/sub-02_ses-a_PDw.nii.gz": phantom.pd,
            "sub-03/anat/sub-03_T1w.nii.gz": b"not an image",
        },
    )
    arguments = [root / "bids", root / "out", "participant", "-w", root / "work", "--nprocs", "2"]
    assert main(list(map(str, arguments))) == 1
    return root
