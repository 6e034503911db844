"""Formats that are named but not read, the limits of those that are, and lists of names."""

from zipfile import ZipFile

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from sem_core import InputError
from sem_core.imaging.image_files import open_image
from sem_core.tables.formats import read_array
from sem_core.tables.labels import read_label_table
from sem_core.tables.matrix_table import read_matrix
from sem_core.tables.text_table import read_records
from tests.imaging import layouts
from tests.imaging.lab import put, signals


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("x.mat", b"MATLAB 7.3 MAT-file" + bytes(600), r"MATLAB 7\.3.*-v7"),
        ("x.func.gii", nib.GiftiImage().to_bytes(), "GIFTI.*wb_command"),
        ("x.sav", b"$FL2@(#) SPSS DATA FILE", "SPSS.*csv"),
        ("x.rds", b"RDX3", "write.csv"),
        ("x.nii.gz", b"version https://git-lfs.github.com/spec/v1", "pointer.*Fetch"),
    ],
)
@pytest.mark.parametrize("read", [read_array, open_image, read_label_table])
def test_a_format_that_is_not_read_is_named(tmp_path, read, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"roi": {"label": "V1"}}, "MarsBaR.*export"),
        ({"names": "a", "onsets": [1, 2], "durations": [0]}, "SPM's file of conditions"),
        ({"a": np.eye(3), "b": np.eye(2)}, "it holds a, b"),
    ],
)
def test_other_matlab_files_are_named(tmp_path, variables, message):
    savemat(tmp_path / "x.mat", variables)
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / "x.mat")


@pytest.mark.parametrize(
    "name", ["array.npz", "matrix.mat", "conn.mat", "labelled.netts", "roistats.1D"]
)
def test_every_reader_keeps_the_limit_on_cells(tmp_path, monkeypatch, name):
    layouts.SERIES[name](tmp_path / name, signals(0))
    for module in ("grid", "binary_files"):
        monkeypatch.setattr(f"sem_core.tables.{module}.MAX_CELLS", 100)
    with pytest.raises(InputError, match="over 100 cells"):
        read_array(tmp_path / name)


@pytest.mark.parametrize("name", ["pair.img", "freesurfer.mgz", "errts+tlrc.BRIK"])
def test_every_image_keeps_the_limit_on_voxels(tmp_path, monkeypatch, name):
    layouts.IMAGES[name](tmp_path / name, layouts.ATLAS)
    assert np.allclose(open_image(tmp_path / name).single_volume(), layouts.ATLAS, atol=0.05)
    monkeypatch.setattr("sem_core.imaging.image_files.MAX_VOXELS", 100)
    with pytest.raises(InputError, match="over the limit"):
        open_image(tmp_path / name)


@pytest.mark.parametrize("recorded", [b"A1", b"A1:D41"])
def test_a_workbooks_recorded_range_is_not_trusted(tmp_path, recorded):
    signals(0).to_excel(tmp_path / "whole.xlsx", index=False)
    with ZipFile(tmp_path / "whole.xlsx") as whole, ZipFile(tmp_path / "t.xlsx", "w") as wrong:
        assert b'"A1:D81"' in whole.read("xl/worksheets/sheet1.xml")
        for name in whole.namelist():
            wrong.writestr(name, whole.read(name).replace(b"A1:D81", recorded))
    assert len(read_records(tmp_path / "t.xlsx", ["D"])) == len(pd.read_excel(tmp_path / "t.xlsx"))
    assert read_array(tmp_path / "t.xlsx").values.shape == (80, 4)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("FP r (Frontal Pole, Right)\nRegion\nNA", ["FP r (Frontal Pole, Right)", "Region", "NA"]),
        ("Area 1\nArea 2\nArea 3", ["Area 1", "Area 2", "Area 3"]),
        ("A,B,C", ["A", "B", "C"]),
        ("2001\n17", ["2001", "17"]),
        ("2 Left Amygdala\n1 Insula", ["Insula", "Left Amygdala"]),
        ("My atlas\nNr\tStructure\n2\tB\n1\tA\n3\tC", ["A", "B", "C"]),
        ("name\tid\nB\t2\nA\t1", ["B", "A"]),
    ],
)
def test_lists_of_names(tmp_path, text, names):
    assert read_label_table(put(tmp_path / "names.txt", text)).names == names


def test_a_single_fit_takes_no_fisher_z_for_a_covariance(tmp_path):
    layouts.fisher(signals(0), 3.9998).to_csv(tmp_path / "z.csv")
    with pytest.raises(InputError, match=r"Fisher's z.*tanh"):
        read_matrix(tmp_path / "z.csv", ["A", "B"])


def test_a_bad_tag_in_a_matlab_file_does_not_reach_scipy(tmp_path):
    savemat(tmp_path / "x.mat", {"a": np.eye(3)})
    content = (tmp_path / "x.mat").read_bytes()
    (tmp_path / "x.mat").write_bytes(content[:-80] + b"\x63" + content[-79:])
    with pytest.raises(InputError, match="parts are damaged"):
        read_array(tmp_path / "x.mat")


@pytest.mark.parametrize(
    "text",
    [
        "id,a,b\nA,4,1\nB,1,2",
        "A,B,region\n1,2,B\n4,1,A",
        ",A,B,Remarks\nA,4,1,checked\nB,1,2,",
    ],
)
def test_matrices_as_a_spreadsheet_leaves_them(tmp_path, text):
    values, names = read_matrix(put(tmp_path / "m.csv", text), ["A", "B"])
    assert (values.tolist(), names) == ([[4, 1], [1, 2]], ("A", "B"))
