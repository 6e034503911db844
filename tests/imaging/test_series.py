import pytest

from sem_core import InputError
from sem_core.imaging.denoise import Cleaning
from sem_core.imaging.series_files import read_series, series_run
from sem_core.tables.labels import LabelTable, read_label_table

SERIES = [[1.5, 2.5], [3.5, 0.5], [4.5, 9.5], [0.1, 0.2]]


@pytest.mark.parametrize(
    ("text", "regions", "names"),
    [
        ("B,A\n2.5,1.5\n0.5,3.5\n9.5,4.5\n0.2,0.1", "AB", None),
        (",A,B\n0,1.5,2.5\n1,3.5,0.5\n2,4.5,9.5\n3,0.1,0.2", "AB", None),
        ('"A" "B"\n"1" 1.5 2.5\n"2" 3.5 0.5\n"3" 4.5 9.5\n"4" 0.1 0.2', "AB", None),
        ("A,1.5,3.5,4.5,0.1\nB,2.5,0.5,9.5,0.2", "AB", None),
        ("region,1,2,3,4\nA,1.5,3.5,4.5,0.1\nB,2.5,0.5,9.5,0.2", "AB", None),
        (",0,1,2,3\nA,1.5,3.5,4.5,0.1\nB,2.5,0.5,9.5,0.2", "AB", None),
        ("1.5,3.5,4.5,0.1\n2.5,0.5,9.5,0.2", "AB", "AB"),
        ("# made by hand\n 1.5 2.5\n 3.5 0.5\n# half way\n 4.5 9.5\n 0.1 0.2", "AB", "AB"),
        ("0,1\n1.5,2.5\n3.5,0.5\n4.5,9.5\n0.1,0.2", "AB", "AB"),
        ("0,1\n1.5,2.5\n3.5,0.5\n4.5,9.5\n0.1,0.2", "12", "12"),
        ("1,1.5,2.5\n2,3.5,0.5\n3,4.5,9.5\n4,0.1,0.2", "12", "12"),
        ("Series of A and B\nA B\n1.5 2.5\n3.5 0.5\n4.5 9.5\n0.1 0.2", "AB", None),
        ("Subject 12\nA B\n1.5 2.5\n3.5 0.5\n4.5 9.5\n0.1 0.2", "AB", None),
        ("A,note,B\n1.5,ok,2.5\n3.5,,0.5\n4.5,ok,9.5\n0.1,,0.2", "AB", None),
        ("File Brick A B\nx 0[?] 1.5 2.5\nx 1[?] 3.5 .5\nx 2[?] 4.5 9.5\nx 3[?] .1 .2", "AB", None),
        ("V1,V2\n1.5,2.5\n3.5,0.5\n4.5,9.5\n0.1,0.2", "AB", "AB"),
        ("1,1.5,2.5\n2,3.5,0.5\n3,4.5,9.5\n4,0.1,0.2", "AB", "AB"),
        ("#2001\t#2002\n1.5\t2.5\n3.5\t0.5\n4.5\t9.5\n0.1\t0.2", ["2001", "2002"], None),
        ("2001\t2002\n1.5\t2.5\n3.5\t0.5\n4.5\t9.5\n0.1\t0.2", ["2001", "2002"], None),
        ("2001\t2002\n1.5\t2.5\n3.5\t0.5\n4.5\t9.5\n0.1\t0.2", "AB", "AB"),
    ],
)
def test_layouts(tmp_path, text, regions, names):
    path = tmp_path / "s.txt"
    path.write_text(text)
    series = read_series(path, list(regions), names and LabelTable.of_list(path, list(names)))
    run = series_run(series, tuple(regions), Cleaning.none(series.volumes))
    assert run.values.tolist() == SERIES


def test_a_square_table_needs_its_orientation_said(tmp_path):
    (tmp_path / "s.txt").write_text("1.5 2\n3 4")
    names = LabelTable.of_list(tmp_path, ["A", "B"])
    with pytest.raises(InputError, match="regions_in"):
        read_series(tmp_path / "s.txt", ["A"], names)
    assert read_series(tmp_path / "s.txt", ["A"], names, "rows").values.tolist() == [
        [1.5, 3],
        [2, 4],
    ]


def test_volume_numbers_are_not_taken_for_numbered_regions(tmp_path):
    (tmp_path / "s.txt").write_text("\n".join(f"{n} {n % 3}.5 {n % 4}.25" for n in range(1, 30)))
    with pytest.raises(InputError, match="may be the volumes"):
        read_series(tmp_path / "s.txt", ["1", "2"])


def test_named_regions_may_outnumber_the_volumes(tmp_path):
    (tmp_path / "s.txt").write_text("A;B;C;D\n1.5;2.5;3.1;4.2\n0.5;0.2;0.7;0.1")
    assert read_series(tmp_path / "s.txt", ["A", "B"]).volumes == 2


def test_scattered_codes_name_a_short_series_that_lost_a_region(tmp_path):
    (tmp_path / "s.txt").write_text("2001 4001 9100\n1.5 2.5 3.1\n0.5 0.2 0.7\n0.3 0.9 0.8")
    (tmp_path / "names.txt").write_text("2001 A\n2002 B\n4001 C\n9100 D")
    series = read_series(tmp_path / "s.txt", ["C"], read_label_table(tmp_path / "names.txt"))
    assert (series.names, series.values[:, 1].tolist()) == (("A", "C", "D"), [2.5, 0.2, 0.9])
