"""Matrices of series or covariances in binary files: NumPy, MATLAB, SPM's VOI, CIFTI ptseries."""

import io
import zlib
from pathlib import Path
from tokenize import TokenError

import numpy as np

from sem_core.arrays import Floats
from sem_core.errors import InputError, listing
from sem_core.imaging.denoise import span_of
from sem_core.imaging.recording import SeriesFile
from sem_core.tables.files import damaged, read_bytes
from sem_core.tables.grid import MAX_CELLS


def read_binary(path: Path) -> SeriesFile | None:
    """The file's matrix; None if its name says that it is a table."""
    if path.name.endswith(".ptseries.nii"):
        from sem_core.imaging.cifti import open_cifti

        image = open_cifti(path, "ptseries")
        names = tuple(map(str, image.places.name))
        return SeriesFile(path, image.sample(np.arange(len(names))), names, tr=image.tr)
    if path.name.endswith((".nii", ".nii.gz")):
        fix = "Give it under data.bold, with a rois section."
        raise InputError("this is an image, not a table", str(path), fix)
    if path.suffix.lower() == ".npy":
        return SeriesFile(path, _matrix(_numpy(path), path))
    return _matlab(path) if path.suffix.lower() == ".mat" else None


def _numpy(path: Path) -> object:
    read_bytes(path, first=1)
    try:
        return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OSError, TokenError):
        raise damaged("this is not a whole NumPy array of numbers", path) from None


def _matlab(path: Path) -> SeriesFile:
    from scipy.io.matlab import MatReadError, loadmat

    content = io.BytesIO(read_bytes(path))
    try:
        variables = loadmat(content, simplify_cells=True)
    except NotImplementedError:
        fix = "Save it again with -v7."
        raise InputError("MATLAB's format 7.3 is not read", str(path), fix) from None
    except (MatReadError, ValueError, OSError, TypeError, IndexError, zlib.error) as error:
        raise damaged(f"cannot read it as a MATLAB file ({error})", path) from None
    if isinstance(voi := variables.get("xY"), dict) and "u" in voi:
        # X0 holds what SPM removed from the series, the mean among it.
        series, known = _matrix(voi["u"], path), np.size(voi.get("X0", []))
        removed = span_of(np.nan_to_num(_matrix(voi["X0"], path))) if known else None
        if removed is not None and len(removed) != len(series):
            raise damaged("xY.X0 and xY.u differ in length", path)
        return SeriesFile(path, series, removed=removed)
    arrays = [name for name, value in variables.items() if isinstance(value, np.ndarray)]
    if len(arrays) != 1:
        cause = f"expected SPM's xY or one matrix, but it holds {listing(arrays) or 'none'}"
        raise damaged(cause, path)
    return SeriesFile(path, _matrix(variables[arrays[0]], path))


def _matrix(array: object, path: Path) -> Floats:
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "iuf" or not array.size:
        raise damaged("expected an array of real numbers", path)
    if array.size > MAX_CELLS:
        raise InputError(f"the array has over {MAX_CELLS:,} cells", str(path), code="too_large")
    if (squeezed := array.squeeze()).ndim not in (1, 2):
        raise damaged(f"expected a matrix, but the array's shape is {array.shape}", path)
    return np.array(squeezed, dtype=float).reshape(len(squeezed), -1)
