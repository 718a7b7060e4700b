"""One table, saved in many ways, gives the same observations."""

import bz2
import gzip
import json
import lzma
import re
from datetime import UTC, datetime, timedelta
from random import Random
from unicodedata import normalize

import pytest

from tests.files.reading import read
from tests.pages import DOCS

_random = Random(1)
ROWS = [
    (
        datetime(2026, 3, 11, 18, tzinfo=UTC) + timedelta(minutes=30 * (n // 2)),
        ("Zürich 1", "pump-2")[n % 2],
        round(_random.gauss(0, 2000), 2),
    )
    for n in range(200)
]
EXPECTED = [(key, value, int(at.timestamp()) * 10**6) for at, key, value in ROWS]
NAMED = {"key": "device", "value": "temp", "time": "time"}


def table(separator=",", time="{:%Y-%m-%dT%H:%M:%SZ}".format, number=repr, cell=str, header=None):
    rows = [header or ("time", "device", "temp"), *((time(t), k, number(v)) for t, k, v in ROWS)]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def european(value, grouping=""):
    return f"{value:_}".replace(".", ",").replace("_", grouping)


def objects(**more):
    return [
        {"time": at.isoformat(), "device": key, "temp": value} | more for at, key, value in ROWS
    ]


CLEAN = table()
HEADER, BODY = CLEAN.split("\n", 1)
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in objects())
QUOTED = '"{}"'.format

SAVED = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed": normalize("NFD", CLEAN),
    **{codec.__name__: codec.compress(CLEAN.encode()) for codec in (gzip, bz2, lzma)},
    "bz2 level 1": bz2.compress(CLEAN.encode(), 1),
    "newest first": "\n".join([HEADER, *BODY.splitlines()[::-1]]),
    "header again": "".join(f"{HEADER}\n{line}\n" for line in BODY.splitlines()),
    "header again in another order": "\n".join(
        ",".join(line.split(",")[:: 1 if n <= 100 else -1])
        for n, line in enumerate(
            [HEADER, *BODY.splitlines()[:100], HEADER, *BODY.splitlines()[100:]]
        )
    ),
    "gzipped utf-16": gzip.compress(table("\t").encode("utf-16")),
    "no-break space": CLEAN.replace("Zürich 1", "Zürich\xa01", 3),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    **{f"separator {mark!r}": table(mark) for mark in (";", "\t", "|", " , ")},
    "aligned": table("   ", cell=QUOTED),
    "declared separator": "sep=;\n" + table(";"),
    "quoted": table(cell=QUOTED),
    "padded quotes": table(cell=' "{}" '.format),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",,\n"),
    "unnamed last column": HEADER + ",\n" + BODY.replace("\n", ",note\n"),
    "empty rows": "\n" + CLEAN.replace("2\n", "2\n\n , ,\n  \n,,\n"),
    "title": "Plant report\n\n" + CLEAN,
    "padded titles": "Report; all pumps,,\nExported,2026-03-20,\nRows,,200\n,,\n" + CLEAN,
    "two header rows": "When,What,\n" + CLEAN,
    "comments": "# by the logger\n# " + CLEAN + "# end\n",
    "header case": table(header=(" TIME", "Device ", "Temp")),
    "index column": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "note with line breaks": HEADER + ",note\n" + BODY.replace("\n", ',"a,\n""b"""\n'),
    "decimal commas": table(";", number=european),
    "quoted decimal commas": table(number=european, cell=QUOTED),
    "thousands points": table(";", number=lambda value: european(value, ".")),
    "thousands spaces": table("\t", number=lambda value: european(value, "\u202f")),
    "thousands commas": table(number="{:,}".format, cell=QUOTED),
    "exponents": table(";", number=lambda value: f"{value:.6E}".replace(".", ",")),
    "minus signs": table(number=lambda value: repr(value).replace("-", "\u2212")),
    "brackets": table(number=lambda value: re.sub("-(.*)", r"(\1)", repr(value))),
    "trailing minus": table(number=lambda value: re.sub("-(.*)", r"\1-", repr(value))),
    **{
        spelling: table(";", time=f"{{:{spelling}}}".format)
        for spelling in (
            "%Y/%m/%d %H:%M",
            "%d/%m/%Y %H:%M:%S",
            "%m/%d/%y %I:%M %p",
            "%d.%m.%y %H:%M",
            "%d-%b-%y %H:%M",
            "%B %d, %Y at %I:%M%p",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%d/%b/%Y:%H:%M:%S +0000",
            "%Y%m%d%H%M%S",
            "%Y%m%dT%H%M%SZ",
            "%Y-%m-%d %H:%M:%S.%f +0000 UTC",
        )
    },
    "another zone": table(time=lambda at: f"{at + timedelta(hours=1):%d.%m.%Y %H:%M} CET"),
    "midnight left off": table(time=lambda at: f"{at:%d/%m/%Y %H:%M}".removesuffix(" 00:00")),
    "date and clock": table(
        time="{:%d/%m/%Y,%H:%M}".format, header=("Date,Time", "device", "temp")
    ),
    "epoch": table(time=lambda at: int(at.timestamp() * 1000)),
    "epoch with a comma": table(";", time=lambda at: european(at.timestamp()), number=european),
    "json lines": LINES,
    "json utf-16": LINES.encode("utf-16"),
    "json with gaps": "// saved by hand\n" + LINES.replace("\n", ",\r\n \r\n"),
    "json newest first": json.dumps(objects()[::-1]),
    "json stray space": LINES.replace('"pump-2"', '"pump-2 "', 3),
    "json name case": LINES.replace('"temp"', '"Temp"'),
    "json decimal commas": re.sub(r"(-?\d+)\.(\d+)}", r'"\1,\2"}', LINES),
    "json array": json.dumps(objects()),
    "json indented array": json.dumps(objects(note="]"), indent=2),
    "json indented objects": "".join(json.dumps(each, indent=2) for each in objects()),
}


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("name", SAVED)
def test_gives_the_clean_result(name, tmp_path):
    for settings in (NAMED, {"key": "device"}):
        result = read(tmp_path, SAVED[name], **settings)
        assert (result.rows, result.rejected) == (EXPECTED, {})


def test_a_file_with_no_header_has_numbered_columns(tmp_path):
    assert read(tmp_path, BODY, key="2").rows == EXPECTED
    assert read(tmp_path, "A title\n" + BODY, key="2", value="3", time="1").rows == EXPECTED


def test_line_protocol(tmp_path):
    lines = [
        f"env,device={k.replace(' ', chr(92) + ' ')} temp={v} {t}000\n" for k, v, t in EXPECTED
    ]
    assert read(tmp_path, "".join(lines), key="tags.device").rows == EXPECTED


def test_the_spellings_in_the_docs(tmp_path):
    def spellings(row):
        line = re.search(rf"^\| {row} \|.*", (DOCS / "files.md").read_text(), re.MULTILINE)[0]
        return [f'v,t\n"{cell}",1\n' for cell in re.findall("`(.*?)`", line)]

    numbers = [read(tmp_path, each, value="v").values[0] for each in spellings("Numbers")]
    assert numbers == [1234.5] * 4 + [-12.5] * 2 + [12.5] * 2
    times = {read(tmp_path, each).times[0] for each in spellings("Times")}
    assert times == {datetime(2026, 3, 13, 10, 14, tzinfo=UTC).timestamp() * 10**6}


def test_rows_in_no_order_are_left_so_and_pointed_out(tmp_path):
    lines = Random(2).sample(BODY.splitlines(), len(ROWS))
    result = read(tmp_path, "\n".join([HEADER, *lines]), key="device")
    assert result.lines == list(range(2, len(ROWS) + 2))
    assert "Sort the file by time" in result.notes[0]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("above", ["", "Plant report\n", '"Plant\nreport"\n', '"Stray quote\n'])
@pytest.mark.parametrize(
    ("header", "value"),
    [
        (("time", "device", '"temp\n(°C)"'), "temp (°C)"),
        (('"time\n"', '"\ndevice"', '"temp,\r\n\r\n ""in"" °C"'), 'temp,\n"in" °C'),
    ],
)
def test_names_may_have_line_breaks(tmp_path, separator, above, header, value):
    once = table(separator, header=header)
    found = read(tmp_path, above + once + once, **NAMED | {"value": value})
    assert (found.rows, found.rejected) == (EXPECTED * 2, {})
    assert found.lines[0] == (above + "".join(header)).count("\n") + 2
