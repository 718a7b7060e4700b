"""The quickest way through a CSV file beside the way of one row at a time."""

import random

import pytest

from cpmstream.errors import UserError
from cpmstream.files import text
from cpmstream.files.csv import rows
from cpmstream.files.csv.grid import Grid
from cpmstream.formats.cells.ascii_column import AsciiColumn
from tests.checked import damaged
from tests.files.reading import read

NUMBERS = ["", "-0", "-0.0", "+1", "01", ".5", "5.", "1e999", "1E-3", "9" * 30, "nan", "null"]
NUMBERS += ["1_0", "true", "[1]", "1,5", "2 kg", "0.1000000000000000055511", str(2**64 + 2**11 + 1)]
PIECES = [*',;\t \n"\x0b\x1c\x1f-é', "x" * 120, "\ntime,device,value\n"]


def outcome(folder, content):
    try:
        return repr(read(folder, content, key="device", time="time", value="value"))
    except UserError as error:
        return str(error)


@pytest.mark.parametrize("separator", ",;\t")
def test_random_and_damaged_files_read_the_same(separator, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 300)
    chance = random.Random(separator)

    def line(row):
        value = chance.choice(NUMBERS) if chance.random() < 0.1 else f"{chance.gauss():.4g}"
        device = chance.choice(["a", "sensor-12", "b c", ""])
        whole = separator.join([f"2026-03-01T10:{row // 60:02}:{row % 60:02}Z", device, value])
        return damaged(chance, whole, PIECES) if row > 20 and chance.random() < 0.1 else whole

    header = separator.join(["time", "device", "value"])
    files = ["\n".join([header, *map(line, range(300))]) for _ in range(12)]
    quick = [outcome(tmp_path, content) for content in files]
    assert sum(each.startswith("Read") for each in quick) > 6
    monkeypatch.setattr(rows, "_plain", lambda *_: None)
    assert quick == [outcome(tmp_path, content) for content in files]


def test_columns_stay_whole_unless_a_cell_has_space_around_it():
    grid = Grid("a,1, x\nbcd,,y\n", ",", 3)
    columns = [grid.column(at, None) for at in range(3)]
    assert list(map(list, columns)) == [["a", "bcd"], ["1", ""], [" x", "y"]]
    assert [isinstance(column, AsciiColumn) for column in columns] == [True, True, False]
    assert not Grid("a,1\nb,2,3,4\n", ",", 3).is_whole
