"""NIfTI images: headers are checked first, and voxels are streamed a volume at a time."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from nibabel.affines import apply_affine
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError

from sem_core.arrays import Bools, Floats, Ints
from sem_core.errors import InputError
from sem_core.tables.files import damaged, read_bytes

MAX_VOXELS = 512**3
MAX_VOLUMES = 100_000
_SECONDS = {16: 1e-3, 24: 1e-6}  # by the header's code for the unit of time
_GZIP = b"\x1f\x8b"


@dataclass(frozen=True)
class Grid:
    """Where an image's voxels lie. They are numbered as stored, the first axis fastest."""

    shape: tuple[int, int, int]
    affine: Floats
    """From voxel indices to millimetres."""

    @property
    def voxel_size(self) -> float:
        """In cubic millimetres."""
        return abs(float(np.linalg.det(self.affine)))

    def holds(self, indices: Ints) -> Bools:
        """Which of points x 3 voxel indices lie inside the image."""
        return ((indices >= 0) & (indices < self.shape)).sum(axis=1) == 3

    def places(self, numbers: Ints) -> Floats:
        """The numbered voxels x 3 coordinates in mm."""
        indices = np.unravel_index(numbers, self.shape, order="F")
        return apply_affine(self.affine, np.column_stack(indices))

    def number(self, indices: Ints) -> Ints:
        """The sorted numbers of those of points x 3 voxel indices that lie inside the image."""
        inside = indices[self.holds(indices)]
        return np.sort(np.ravel_multi_index(tuple(inside.T), self.shape, order="F"))


@dataclass(frozen=True)
class Image:
    """A NIfTI-1 or NIfTI-2 file whose header is sound."""

    path: Path
    grid: Grid
    volumes: int
    dtype: np.dtype
    offset: int
    slope: float
    intercept: float
    tr: float
    """What the header gives as seconds a volume, which is often wrong."""
    notes: tuple[str, ...]

    def stream(self) -> Iterator[np.ndarray]:
        """Each volume's stored values, flat and unscaled."""
        size = int(np.prod(self.grid.shape)) * self.dtype.itemsize
        with _opened(self.path) as file:
            file.seek(self.offset)
            for volume in range(self.volumes):
                if len(content := file.read(size)) < size:
                    raise EOFError(f"it ends in volume {volume + 1} of {self.volumes}")
                yield np.frombuffer(content, self.dtype)
            file.read(1)  # reaching the end makes gzip compare its checksum

    def sample(self, voxels: Ints) -> Floats:
        """Volumes x the numbered voxels. Memory grows with these, not with the image."""
        values = np.empty((self.volumes, len(voxels)))
        for index, volume in enumerate(self.stream()):
            values[index] = volume[voxels]
        values *= self.slope
        values += self.intercept
        return values

    def single_volume(self) -> Floats:
        """The values of a 3D image, as an array of its shape."""
        if self.volumes != 1:
            cause = f"expected a 3D image, but it has {self.volumes} volumes"
            raise InputError(cause, str(self.path))
        (stored,) = self.stream()
        return self.scaled(stored)

    def scaled(self, stored: np.ndarray) -> Floats:
        """A streamed volume's true values, as an array of the image's shape."""
        values = stored * np.float64(self.slope) + self.intercept
        return values.reshape(self.grid.shape, order="F")

    def check_complete(self) -> None:
        """Refuse a file that was cut short. It is read only if its recorded size is in doubt."""
        size = self.offset + self.volumes * int(np.prod(self.grid.shape)) * self.dtype.itemsize
        with self.path.open("rb") as file:
            compressed, end = file.read(2) == _GZIP, file.seek(-4, os.SEEK_END) + 4
            whole = (
                int.from_bytes(file.read(), "little") == size % 2**32 if compressed else end >= size
            )
        if not whole:
            for _ in self.stream():
                pass


def open_image(path: Path) -> Image:
    """Read and check the header alone."""
    with _opened(path) as file:
        block = file.read(540)
    kinds = {b"n+1": (nib.Nifti1Header, block[344:347]), b"n+2": (nib.Nifti2Header, block[4:7])}
    kind = next((kind for magic, (kind, mark) in kinds.items() if magic == mark), None)
    if kind is None:
        fix = "If it is a git-annex or Git LFS pointer, fetch the content."
        raise damaged("this is not a single-file NIfTI image", path, fix)
    try:
        header = kind(block[: kind.sizeof_hdr], check=False)
        shape, dtype = header.get_data_shape(), header.get_data_dtype()
        affine = header.get_best_affine()
        slope, intercept = header.get_slope_inter()
    except (HeaderDataError, WrapStructError, KeyError, ValueError) as error:
        raise damaged(f"the header is damaged ({error})", path) from None

    x, y, z, volumes, *rest = (*map(int, shape), 1, 1, 1, 1)
    if min(shape, default=0) < 1 or max(rest, default=1) > 1 or dtype.kind not in "iuf":
        cause = f"expected a 3D or 4D image of real numbers, but it is {shape} of {dtype}"
        raise damaged(cause, path)
    if x * y * z > MAX_VOXELS or volumes > MAX_VOLUMES:
        cause = f"{shape} is over the limit of {MAX_VOXELS:,} voxels and {MAX_VOLUMES:,} volumes"
        raise InputError(cause, str(path), code="too_large")
    if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-9:
        raise damaged("the header's affine places no voxel in space", path)
    offset = max(int(header.get_data_offset()), kind.single_vox_offset)
    tr = round(float(header["pixdim"][4]) * _SECONDS.get(int(header["xyzt_units"]) & 56, 1), 6)
    oriented = header["sform_code"] or header["qform_code"]
    notes = () if oriented else ("The header gives no orientation, so left may be right.",)
    grid = Grid((x, y, z), affine)
    return Image(path, grid, volumes, dtype, offset, slope or 1.0, intercept or 0.0, tr, notes)


def open_bold(path: Path) -> Image:
    """Like ``open_image``, for an image that must be a time series."""
    image = open_image(path)
    if image.volumes == 1:
        fix = "Give the 4D series, not a mean or reference image."
        raise damaged("this is a 3D image with no time axis", path, fix)
    return image


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Open by content, whatever the name says, and name the cause if the data break off."""
    compressed = read_bytes(path, first=2) == _GZIP
    try:
        with igzip.open(path, "rb") if compressed else path.open("rb") as file:
            yield file
    except EOFError as error:
        raise damaged(f"the file is truncated ({error})", path, "Copy it again.") from None
    except (igzip.BadGzipFile, isal_zlib.error, zlib.error) as error:  # type: ignore[misc]
        cause = f"the compressed data are damaged ({error})"
        raise damaged(cause, path, "Copy it again.") from None
