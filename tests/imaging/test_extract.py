import gzip

import nibabel as nib
import numpy as np
import pytest
from pytest import approx

from sem_core import InputError
from sem_core.imaging.atlases import atlas_regions
from sem_core.imaging.denoise import Cleaning
from sem_core.imaging.eigenvariate import eigenvariate
from sem_core.imaging.extract import extract_run, locate, open_dense, overlaps
from sem_core.imaging.nifti import Grid
from sem_core.imaging.regions import Parcel, Sphere
from tests.imaging.lab import direct_svd

AFFINE = np.array([[3.0, 0, 0, -12], [0, 3, 0, -15], [0, 0, 3, -9], [0, 0, 0, 1]])
SPHERES = [Sphere("A", (0, 0, 0), 5), Sphere("B", (6, 9, 3), 4)]
DATA = np.random.default_rng(0).integers(900, 1100, (9, 10, 8, 30)).astype(np.float32)


def read(path, regions, summary="mean", least=0.5):
    image = open_dense(path)
    found = locate(image, regions, least)
    return extract_run(image, found, summary, least, Cleaning.none(image.volumes))


def extract(image, path, regions=SPHERES, summary="mean"):
    nib.save(image, path)
    return read(path, regions, summary, 0.5)


@pytest.mark.parametrize("shape", [(40, 7), (7, 40)])
def test_the_eigenvariate_is_spms(shape):
    voxels = np.random.default_rng(1).normal(size=shape)
    assert eigenvariate(voxels - voxels.mean(axis=0)) == approx(direct_svd(voxels))


def test_weights_that_cancel_still_give_a_series():
    signal = np.array([1.0, -2, 1])
    assert eigenvariate(np.column_stack([signal, -signal])) == approx(signal)


def test_every_way_of_storing_gives_the_same_series(tmp_path):
    expected = extract(nib.Nifti1Image(DATA, AFFINE), tmp_path / "plain.nii").values
    scaled = nib.Nifti1Image(((DATA - 100) * 2).astype(np.int16), AFFINE)
    scaled.header.set_slope_inter(0.5, 100)
    forms = [
        scaled,
        nib.Nifti2Image(DATA, AFFINE),
        nib.Nifti1Image(DATA, AFFINE, nib.Nifti1Header(endianness=">")),
        nib.Nifti1Image(DATA, AFFINE).as_reoriented([[2, -1], [0, 1], [1, -1]]),
    ]
    for image in forms:
        assert extract(image, tmp_path / "form.nii.gz").values == approx(expected)


def test_only_finite_varying_voxels_count(tmp_path):
    data = DATA.copy()
    data[4, 5, 3, 7], data[5, 5, 3] = np.nan, 0
    regions = [
        Sphere("A", (0, 0, 0), 3),
        Sphere("tiny", (0.5, 3.5, 0), 0.1),
        Sphere("cut", (-15, 0, 0), 3),
    ]
    run = extract(nib.Nifti1Image(data, AFFINE), tmp_path / "x.nii", regions)
    assert [(q.voxels, q.coverage) for q in run.quality] == [(5, 5 / 7), (1, 1), (1, 1 / 7)]
    assert run.values[:, 1] == approx(DATA[4, 6, 3])
    assert list(run.faults) == ["cut"]
    (note,) = overlaps(locate(open_dense(tmp_path / "x.nii"), regions, 0.5))
    assert "'A' and 'tiny' overlap" in note


def test_each_kind_of_bad_file_has_its_message(tmp_path):
    whole = nib.Nifti1Image(DATA, AFFINE).to_bytes()
    packed = gzip.compress(whole)
    cases = {
        "is empty": b"",
        "not a NIfTI image": b"version 1\noid sha256:0" * 40,
        "truncated .it ends in volume 16": whole[: len(whole) // 2 + 1000],
        "truncated": packed[: len(packed) // 2],
        "compressed data are damaged": packed[:-8] + bytes(4) + packed[-4:],
        "3D image": nib.Nifti1Image(DATA[..., 0], AFFINE).to_bytes(),
        "same space": nib.Nifti1Image(DATA, AFFINE + 500 * np.eye(4, k=3)).to_bytes(),
    }
    for message, content in cases.items():
        (tmp_path / "x.nii.gz").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "x.nii.gz", SPHERES, "mean", 0.5)


@pytest.mark.filterwarnings("ignore")
def test_real_bold_matches_nilearn_and_a_direct_svd(public_data, tmp_path):
    from nilearn.maskers import NiftiLabelsMasker, NiftiSpheresMasker

    subject = public_data / "haxby-25mm" / "sub001"
    bold, atlas = (
        subject / "BOLD/task001_run001/bold_25mm.nii.gz",
        subject / "masks/25mm/hoc.nii.gz",
    )
    image, labels = nib.load(bold), np.asarray(nib.load(atlas).dataobj)
    data = image.get_fdata()
    floats = nib.Nifti1Image(data, image.affine)
    varying = nib.Nifti1Image((data.std(axis=3) > 0).astype(np.uint8), image.affine)
    codes = [int(code) for code in np.unique(labels[data.std(axis=3) > 0]) if code]
    values = {f"r{code}": [code] for code in codes}
    parcels = atlas_regions(atlas, values, values, None)

    theirs = NiftiLabelsMasker(atlas, mask_img=varying, standardize=False).fit_transform(floats)
    assert read(bold, parcels, "mean", 0).values == approx(theirs, rel=1e-9)
    direct = [direct_svd(data[(labels == code) & (data.std(axis=3) > 0)].T) for code in codes]
    assert approx(np.array(direct), abs=1e-7) == read(bold, parcels, "eigenvariate", 0).values.T

    centres = nib.affines.apply_affine(image.affine, [[2.2, 4.1, 5.3], [3.1, 6.2, 4.4]])
    masker = NiftiSpheresMasker(
        centres, radius=31, mask_img=varying, allow_overlap=True, standardize=False
    )
    spheres = [Sphere(str(index), tuple(centre), 31) for index, centre in enumerate(centres)]
    assert read(bold, spheres, "mean", 0).values == approx(masker.fit_transform(floats), rel=1e-9)


def test_a_sphere_on_an_oblique_grid(tmp_path):
    turn = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, -0.2, 0.1))
    places = nib.affines.apply_affine(turn @ AFFINE, np.moveaxis(np.indices(DATA.shape[:3]), 0, -1))
    expected = DATA[np.linalg.norm(places, axis=-1) <= 5].mean(axis=0)
    run = extract(nib.Nifti1Image(DATA, turn @ AFFINE), tmp_path / "x.nii")
    assert run.values[:, 0] == approx(expected)


def test_an_atlas_gives_the_same_voxels_however_it_is_stored():
    """Every other centre of a 3 mm grid lies on a border of a 2 mm one."""
    marked = np.random.default_rng(0).random((12, 12, 12)) < 0.4
    atlas = nib.Nifti1Image(marked.astype(np.uint8), np.diag([2.0, 2, 2, 1]))
    found = [
        Parcel("A", Grid((12, 12, 12), image.affine), np.argwhere(image.get_fdata()))
        .indices(Grid((8, 8, 8), np.diag([3.0, 3, 3, 1])))
        .tolist()
        for image in (atlas, atlas.as_reoriented([[2, -1], [0, -1], [1, 1]]))
    ]
    assert found[0] == found[1] != []


def test_an_oversized_header_is_refused_before_any_voxel(tmp_path):
    header = nib.Nifti1Header()
    header.set_data_shape((3000, 3000, 3000, 10))
    (tmp_path / "x.nii").write_bytes(header.binaryblock + bytes(400))
    with pytest.raises(InputError, match="over the limit"):
        open_dense(tmp_path / "x.nii")
