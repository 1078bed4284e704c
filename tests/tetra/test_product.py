import base64
import io
import json
from pathlib import Path

import meshio
import numpy as np
from PIL import Image

from calvaria.head.hexahedra import with_bones_and_air
from calvaria.image import Volume
from calvaria.image.files import write_volume
from calvaria.interfaces import nipype as interfaces
from calvaria.interfaces.formats import FORMATS
from calvaria.registration.alignment import Alignment
from calvaria.tissues import GREY


def test_stage_writes_one_piece_and_draws_it(tmp_path):
    data = np.zeros((30, 20, 20), np.uint8)
    data[1:19, 1:19, 1:19], data[5:15, 5:15, 5:15], data[22:29, 2:18, 2:18] = 5, 2, 5
    labels = Volume(data, np.eye(4) - 10 * np.eye(4, k=3))
    labels.affine[1, 3] = -22
    write_volume(labels, tmp_path / "labels.nii")
    alignment = tmp_path / f"alignment{FORMATS[Alignment].extension}"
    FORMATS[Alignment].write(Alignment(np.eye(4), np.eye(4), labels.grid, 1.0), alignment)
    stage = interfaces.ExportTetra(tissues=tmp_path / "labels.nii", alignment=alignment)
    made = stage.run(cwd=str(tmp_path)).outputs
    assert meshio.read(Path(made.files, "desc-tetra_mesh.msh"), "gmsh").points[:, 0].max() < 10
    table = Path(made.files, "desc-tetra_conductivity.tsv").read_text()
    assert table.splitlines()[1:] == ["2\tgray\t0.275", "5\tscalp\t0.465"]
    address = json.loads(Path(made.figures).read_text())["tetra"]
    picture = np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))
    red, green, _ = picture[len(picture) // 2, picture.shape[1] // 4].astype(int)
    assert green - red > (GREY.colour[1] - GREY.colour[0]) / 3


def test_hexahedra_take_the_bones_and_air_of_the_nine_tissues():
    coarse = Volume(np.full((12, 6, 6), 5, np.uint8), np.diag([2.0, 2, 2, 1]))
    coarse.data[:2] = 3
    fine = np.repeat(np.array([0, 5, 7, 8, 0, 0], np.uint8), 4 * 144).reshape(24, 12, 12)
    seen = np.indices(coarse.data.shape)[0] < 10
    labels = with_bones_and_air(coarse, Volume(fine, np.eye(4)), seen)
    assert labels[:, 3, 3].tolist() == [3, 3, 5, 5, 4, 4, 4, 4, 0, 0, 5, 5]
