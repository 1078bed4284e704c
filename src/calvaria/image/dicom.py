"""One DICOM series in a folder."""

import locale
import threading
from pathlib import Path

import nibabel as nib
import numpy as np
import SimpleITK

from calvaria.errors import CalvariaError

_POSITION = "0020|0032"
_UNEVEN = 0.1  # Of the distance between slices.
# A T1 and a PD may be read side by side, and the locale is the whole process's.
_READER_LOCK = threading.Lock()


def read_series(folder: Path) -> nib.Nifti1Image:
    """The series as an image in memory. Missing slices would shrink the head, and are refused."""
    # The DICOM reader leaves the process in the C locale, where other text is unreadable.
    with _READER_LOCK:
        before = locale.setlocale(locale.LC_ALL)
        try:
            return _read_series(folder)
        finally:
            locale.setlocale(locale.LC_ALL, before)


def _read_series(folder: Path) -> nib.Nifti1Image:
    reader = SimpleITK.ImageSeriesReader()
    reader.SetGlobalWarningDisplay(False)
    series = reader.GetGDCMSeriesIDs(str(folder))
    if len(series) != 1:
        raise CalvariaError(
            f"{folder} holds {len(series)} DICOM series. Give a folder with the files of one."
        )
    names = reader.GetGDCMSeriesFileNames(str(folder), series[0])
    reader.SetFileNames(names)
    reader.MetaDataDictionaryArrayUpdateOn()
    reader.SetOutputPixelType(SimpleITK.sitkFloat32)
    try:
        several = len(names) > 1
        image = reader.Execute() if several else SimpleITK.ReadImage(names[0])
        places = [reader.GetMetaData(n, _POSITION).split("\\") for n in range(len(names) * several)]
    except RuntimeError as error:
        raise CalvariaError(
            f"{folder} cannot be read as one DICOM volume. Convert it to NIfTI with dcm2niix."
        ) from error
    affine = np.eye(4)
    affine[:3, :3] = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    affine[:3, 3] = image.GetOrigin()
    if several:
        steps_mm = np.diff(np.array(places, float), axis=0)
        step_mm = affine[:3, 2] = steps_mm.mean(axis=0)
        if not np.abs(steps_mm - step_mm).max() < _UNEVEN * np.linalg.norm(step_mm):
            raise CalvariaError(
                f"The slices in {folder} are unevenly spaced: some are missing or repeated. "
                "Copy the whole series again, with one echo only."
            )
    return nib.Nifti1Image(SimpleITK.GetArrayFromImage(image).T, np.diag([-1, -1, 1, 1]) @ affine)
