import os
import pickle
import shutil

import nibabel as nib
import pytest

from calvaria import CalvariaError
from calvaria.interfaces import digests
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


def test_changed_code_reaches_only_the_stages_that_use_it(monkeypatch, tmp_path):
    def versions():
        digests.code_digest.cache_clear()
        digests._read_module.cache_clear()
        return {name: stage.code_version for name, stage in STAGES.items()}

    before, original = versions(), digests._source_file
    edited = tmp_path / "evidence.py"
    edited.write_text(original("calvaria.icv.evidence").read_text() + "\nCHANGED = 1\n")
    with monkeypatch.context() as patch:
        patch.setattr(
            digests, "_source_file", lambda m: edited if m.endswith(".evidence") else original(m)
        )
        changed = {name for name, version in versions().items() if version != before[name]}
    assert versions() == before
    assert "settle_boundary" in changed
    assert not changed & {"conform", "align", "fluid_register"}
