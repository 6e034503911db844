"""Whatever is wrong inside a workbook, our own error comes out."""

from zipfile import ZipFile

import openpyxl
import pytest

from sem_core import InputError
from sem_core.tables.grid import read_grid


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"workbookViewId", b"unknown"), (b'r="A1"', b'r="1"'), (b"<v>7</v>", b"<v>7x</v>")],
)
def test_damage_inside_a_sheet(tmp_path, old, new):
    book = openpyxl.Workbook()
    book.active.append([7, 8])
    book.save(tmp_path / "whole.xlsx")
    with ZipFile(tmp_path / "whole.xlsx") as whole, ZipFile(tmp_path / "bad.xlsx", "w") as bad:
        for name in whole.namelist():
            bad.writestr(name, whole.read(name).replace(old, new))
    with pytest.raises(InputError, match=r"bad\.xlsx: cannot read it as a workbook"):
        read_grid(tmp_path / "bad.xlsx")
