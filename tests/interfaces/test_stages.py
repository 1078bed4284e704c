import os
import pickle
import shutil

import nibabel as nib
import pytest

from calvaria import CalvariaError
from calvaria.interfaces import nipype as interfaces
from calvaria.interfaces.stages import STAGES


@pytest.mark.parametrize("name", STAGES)
def test_interface_mirrors_its_stage(name):
    stage = STAGES[name]
    interface = pickle.loads(pickle.dumps(getattr(interfaces, stage.class_name)()))
    inputs = interface.inputs.get()
    assert inputs.keys() == {*stage.inputs, *stage.parameters, "cache_dir", "code_version"}
    assert stage.parameters.items() <= inputs.items()
    assert interface.output_spec().get().keys() == stage.outputs.keys()


def test_interface_runs_alone(t1_file, tmp_path):
    outputs = interfaces.Conform(scan=t1_file).run(cwd=str(tmp_path)).outputs
    assert sorted(nib.load(outputs.volume).shape) == sorted(nib.load(t1_file).shape)


def test_cache_goes_by_content_and_parameters(t1_file, tmp_path):
    def run(volume, **parameters):
        arguments = {"volume": volume, "cache_dir": tmp_path / "cache", **parameters}
        return STAGES["correct_head_bias"].run(arguments, tmp_path)["corrected"]

    first = run(t1_file)
    content, written_ns = first.read_bytes(), first.stat().st_mtime_ns
    copy = shutil.copy(t1_file, tmp_path / "renamed.nii.gz")
    assert run(copy) == first
    assert first.stat().st_mtime_ns == written_ns
    assert run(copy, second_order_mm=30.0).read_bytes() != content
    assert run(first) != first
    for damage in (first.unlink, lambda: os.truncate(first, 1000)):
        damage()
        assert run(t1_file).read_bytes() == content
    with pytest.raises(CalvariaError, match="second_order_mm"):
        run(t1_file, second_order_mm=-1.0)
