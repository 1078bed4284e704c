import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calvaria.errors import CalvariaError
from calvaria.image import Volume
from calvaria.image.resampling import sample
from calvaria.mesh.surface import unit_vectors
from calvaria.sourcespace import write_fsaverage
from calvaria.sourcespace.fsaverage import average_surface, average_values
from calvaria.sourcespace.mapping import check_fit
from calvaria.sourcespace.spherical_registration import SphericalFit, register_sphere


def test_folds_correct_a_start_that_is_off():
    sphere, white = average_surface("sphere", "right"), average_surface("white", "right")
    true_mm = sphere.vertices_mm
    bent_mm = 100 * unit_vectors(true_mm + 6 * np.sin(true_mm[:, [1, 2, 0]] / 35))
    own = sphere.with_vertices(Rotation.from_rotvec([1, 2, 0.5]).apply(bent_mm))
    misplaced = white.with_vertices(white.vertices_mm + np.array([0, 8, 0]))
    folds = (average_values(kind, "right") for kind in ("sulc", "curv"))
    fit = register_sphere(own, misplaced, *folds, np.ones(len(true_mm), bool), "right")
    assert fit.start_correlation < 0.95 < 0.98 < fit.correlation
    assert np.median(np.linalg.norm(fit.sphere.vertices_mm - true_mm, axis=1)) < 2


@pytest.mark.parametrize(
    ("start", "refined", "cause"), [(0.3, 0.45, "only 0.45"), (0.72, 0.70, "lesions")]
)
def test_a_poor_fit_or_one_that_refining_made_worse_is_refused(start, refined, cause):
    sphere = average_surface("sphere", "left")
    check_fit(SphericalFit(sphere, 0.78, 0.80), "left")
    with pytest.raises(CalvariaError, match=f"left hemisphere .*{cause}"):
        check_fit(SphericalFit(sphere, start, refined), "left")


def test_average_brain_and_surfaces_share_a_frame(tmp_path):
    folder = write_fsaverage(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["fsaverage5"]
    assert "General Hospital Corporation" in (folder / "NOTICE.txt").read_text("utf-8")
    image = nib.load(folder / "mri/brain.mgz")
    brain = Volume(image.get_fdata(), image.header.get_vox2ras_tkr())
    white, pial = (
        nib.freesurfer.read_geometry(folder / f"surf/lh.{n}")[0] for n in ("white", "pial")
    )
    assert np.mean(sample(brain, white) > 0) > 0.99
    assert np.mean(sample(brain, white) > sample(brain, pial)) > 0.75


def test_real_fsaverage_is_left_alone(tmp_path):
    (tmp_path / "fsaverage").mkdir()
    assert not any(write_fsaverage(tmp_path, "fsaverage").iterdir())


def test_unwritable_subjects_dir_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(CalvariaError, match="file/fsaverage5 cannot be written"):
        write_fsaverage(tmp_path / "file")
