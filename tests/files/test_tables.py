"""An ordinary table gives the same readings as a clean one, and an ambiguous one a message."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from inputs import DATA, SQUARE, loaded, refusal, rows

from matrixid.files.tables.writing import unescape, write_table

CLEAN = "experiment,x,y,u\nSüd,0.25,0.5,1.5\nb,0.75,0.125,-0.002\nSüd,0.25,0.5,1200\n"
ROWS = {"Süd": [[0.25, 0.5, 1.5], [0.25, 0.5, 1200]], "b": [[0.75, 0.125, -0.002]]}
HEADER, *BODY = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def headed(header):
    return "\n".join([header, *BODY])


def edited(change):
    lines = enumerate(CLEAN.splitlines())
    return "\n".join(",".join(change(k, line.split(","))) for k, line in lines)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


CELLS = [HEADER.split(","), *([n, *map(float, r)] for n, *r in (b.split(",") for b in BODY))]
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
ORDINARY = {
    **{encoding: CLEAN.encode(encoding) for encoding in ENCODINGS},
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1200", "1.200,0"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "quoted decimal commas": edited(lambda _, row: [f'"{c.replace(".", ",")}"' for c in row]),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "tabs and spaces": headed("experiment x y u").replace(",", "\t"),
    "padding": CLEAN.replace(",", " , "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "doubled CR": CLEAN.replace("\n", "\r\r\n"),
    "title": "Heads at x, y and z; 3 May 2021\nsite,7\n\n" + CLEAN,
    "long preamble": "# x y of probe 1\nGain: 2\n" * 100 + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "comments": "# x,y,u follow\n" + CLEAN.replace("\nb", '\n# 5" pipe\n% x\nb'),
    "remark after a row": CLEAN.replace("1.5", "1.5 # noisy, perhaps"),
    "header in a comment": "# made by NumPy\n# " + CLEAN,
    "empty rows": CLEAN.replace("\nb", "\n\n,,,\n  \nb") + "\n\n",
    "footer": CLEAN + "End of data\n",
    "two files joined": CLEAN.replace("\nb", f"\n{HEADER}\nb"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "letter case": headed("EXPERIMENT,X,Y,U"),
    "order": edited(lambda _, row: row[::-1]),
    "units": headed("Experiment,X [m],y (m),Head / m"),
    "units after spaces": headed("experiment,X [m],Y [m],u [K]").replace(",", " "),
    "units as suffixes": headed("test,easting_m,northing_m,drawdown_m"),
    "row of units": headed(HEADER + "\n,m,m,°C"),
    "pandas index": edited(lambda k, row: [str(k - 1) if k else "", *row]),
    "unnamed index": edited(lambda k, row: [str(k), *row] if k else row).replace(",", " "),
    "extra columns": edited(lambda k, row: [*row, '"a,\n""b"""' if k else "remark"]),
    "remarks left off": headed(HEADER + ",remark"),
    "constant z": edited(lambda k, row: [*row, "7" if k else "z"]),
    "Fortran": CLEAN.replace("-0.002", "-2.0D-03").replace("1200", "1.2d+3"),
    "minus sign": CLEAN.replace("-", "−"),
    **{name: headed(f"experiment,x,y,{name}") for name in ("temperature", "Voltage", "value", "T")},
    "xlsx": workbook(data=CELLS),
    "xlsx with notes": workbook(
        about=[["Site 7"]], data=[["Title"], [], *([None, *r] for r in CELLS)]
    ),
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_table(tmp_path, form):
    assert rows(loaded(tmp_path, readings_csv=ORDINARY[form])) == ROWS


@pytest.mark.parametrize(
    ("name", "page"), [("Скважина", "cp1251"), ("Łódź", "cp1250"), ("井戸", "cp932")]
)
def test_experiments_names_settle_the_code_page(tmp_path, name, page):
    problem = f'{SQUARE}{DATA}[[experiment]]\nname = "{name}"'
    found = loaded(tmp_path, problem, readings_csv=f"{HEADER}\n{name},0,1,2".encode(page))
    assert rows(found) == {name: [[0, 1, 2]]}
    assert page in found.notes[0]


REFUSED = {
    "": "is empty",
    "x,y,u\n": "no rows",
    "0,0,1\n1,1,2\n": "no header",
    "a,b,u\n0,0,1\n": "line 1: 'a,b,u' does not name the columns x and y",
    "x,y,haed\n0,0,1\n": "no column u",
    "x,y,head,temperature\n0,0,1,2\n": "'head' and 'temperature' could each be u",
    "x,y,u,u\n0,0,1,2\n": "could each be u",
    "x,y,u\n0,0,1\n0,5,0,25,1,5\n": "line 3 has 6 cell(s)",
    "x,y,u,sigma\n0,0,1,0.1\n0,1,0.1\n": "line 3 has 3 cell(s)",
    "0,0,1\nx,y,u\n0,1,2\n": "line 1 looks like a row",
    "x y u\n0 0 1\n0 1\n": "line 3 has 2 cell(s)",
    "x,y,u\n0,0,1\n0,1,<0.5\n": "line 3: '<0.5' in column 'u' is not a number",
    "x,y,u\n0,0,1_0\n": "'1_0'",
    "x,y,u\n0,0,true\n": "'true'",
    "x,y,u\n0,0,1e999\n": "line 2: 'u' is inf",
    "x,y,u\n0,0,1\n,,1\n": "line 3: 'x' has no value",
    "x;y;u\n0,5;0,5;1.234\n": "mixes '1.234' (line 2) with '0,5'",
    'x,y,u\n0,0,"1,234"\n': "decimals or thousands",
    'x,y,u\n0,0,"1\n0,1,2\n': "line 2: a quotation mark",
    "x,y,u\n0,0,1\nSecond test\n0,0,2\n": "line 3: 'Second test' stands among the rows",
    "x [mm],y [m],u\n0,0,1\n": "Units are not converted",
    "x,y,u [V],sigma [mV]\n0,0,1,1\n": "Units are not converted",
    "x,y,u,sigma [%]\n0,0,1,1\n": "Units are not converted",
    "x,y,u,sigma\n0,0,1,1\n0,1,1,0\n": "line 3: 'sigma' is 0",
    "x,y,u,sigma\n0,0,1,-1\n": "line 2: 'sigma' is -1",
    "x,y,z,u\n0,0,0,1\n0,1,1,1\n": "line 3: 'z' varies, but the mesh is 2D",
    "x,y,x_ref,u\n0,0,1,1\n": "no y_ref",
    "x,y,x_ref,y_ref,u\n0,0,1,,1\n": "line 2: 'y_ref' is empty",
    "experiment,x,y,u\na,0,0,1\n,0,1,2\n": "line 3: 'experiment' is empty",
    "experiment,x,y,u\n#1,0,0,1\nb,0,1,2\n": "may be a name or start a comment",
    "x,y,u\n0,0,\n0,1,NaN\n": "has no readings",
    "experiment,x,y,u\na,0,0,1\nTotal,0,0,1\n": "line 3: 'experiment' is 'Total'",
    CLEAN.replace("b", "äö").encode() + b"\xe4,0,0,1": "line 5: a byte is not UTF-8",
    b"\x89PNG\0\0\1\2": "is a picture",
    b"PK\x03\x04 cut short": "damaged workbook",
    b"\xd0\xcf\x11\xe0": "Save it as xlsx",
    workbook(one=CELLS, two=CELLS): "on the sheets 'one' and 'two'",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_refused_table(tmp_path, content):
    message = refusal(tmp_path, readings_csv=content)
    assert REFUSED[content] in message
    assert "readings.csv" in message


def test_sheets_are_chosen_by_name_or_content(tmp_path):
    wells = [["experiment", "x", "y", "rate"], ["Süd", 0.5, 0.5, 2], ["b", 0.5, 0.5, 3]]
    data = '[data]\nfile = "book.xlsx#two"\nwells = "book.xlsx"'
    book = workbook(one=CELLS[:2], two=CELLS, pumps=wells)
    problem = loaded(tmp_path, SQUARE + data, book_xlsx=book)
    assert rows(problem) == ROWS
    assert [each.wells[0].rate for each in problem.experiments] == [2, 3]


def test_missing_readings_keep_their_rows_and_lines(tmp_path):
    table = "Title\nx,y,u\n0,0,\n\n0,1,NaN\n# 1,1,5\n1,0,#N/A\n1,1,0\n1,0.5,-\n"
    problem = loaded(tmp_path, readings_csv=table)
    readings = problem.experiments[0].readings
    np.testing.assert_array_equal(readings.values, [np.nan, np.nan, np.nan, 0, np.nan])
    assert readings.lines.tolist() == [3, 5, 7, 8, 9]
    assert any("line 6, are commented out" in note for note in problem.notes)


def test_columns_mapping_and_ignored_columns(tmp_path):
    columns = 'columns = { x = "Rechts", y = "hoch", u = "Pegel", z = "" }'
    table = "Rechts [m],Hoch [m],z,u,Pegel,sigmaa\n0,1,5,9,2,1\n1,0,6,9,3,1\n"
    problem = loaded(tmp_path, SQUARE + DATA + columns, readings_csv=table)
    assert rows(problem) == {"e1": [[0, 1, 2], [1, 0, 3]]}
    assert any("If 'sigmaa' means sigma" in note for note in problem.notes)
    wrong = SQUARE + DATA + columns.replace("Pegel", "Pegl")
    assert "Did you mean 'Pegel'" in refusal(tmp_path, wrong, readings_csv=table)


def test_blocks_of_a_long_table_join_exactly(tmp_path):
    numbers = np.random.default_rng(0).random((40_000, 3)) * [1, 1, 1e-7]
    lines = [",".join(map(repr, row)) for row in numbers.tolist()]
    lines.insert(20_000, "# a pause")
    readings = loaded(tmp_path, readings_csv="\n".join(["x,y,u", *lines])).experiments[0].readings
    np.testing.assert_array_equal(np.column_stack([readings.points, readings.values]), numbers)
    assert readings.lines[[0, 19_999, 20_000, -1]].tolist() == [2, 20_001, 20_003, 40_002]


def test_written_text_stays_text(tmp_path):
    names = ["=1+1", "+a", "-b", "@c", "\t=d", "a;=b", 'say "x", y', "'=e", "plain"]
    values = [0.1, np.nan, -1e-300, np.inf, 1 / 3, 2, 3, 4, 5]
    write_table(tmp_path / "t.csv", {"=name": names, "u": values, "used": np.arange(9) < 1})
    with (tmp_path / "t.csv").open(newline="") as stream:
        header, *body = csv.reader(stream)
    assert header == ["'=name", "u", "used"]
    assert not any(part[0] in "=+-@\t" for row in body for part in row[0].split(";"))
    assert [unescape(row[0]) for row in body] == names
    np.testing.assert_array_equal([float(row[1] or "nan") for row in body], values)
    assert [row[2] for row in body[:2]] == ["true", "false"]
