"""Seeded property tests of the readers. MATRIXID_FUZZ=20000 runs that many fresh examples each."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from inputs import DATA, SQUARE, at, loaded, rows

from matrixid.errors import InputError
from matrixid.files.inputs import Inputs
from matrixid.files.readings.films import open_film
from matrixid.files.readings.options import Options
from matrixid.files.readings.pixels import read_pixels
from matrixid.files.readings.tabular import table_readings
from matrixid.files.tables.headers import tidy
from matrixid.files.tables.table import open_table
from matrixid.files.tables.writing import write_table
from matrixid.missing import SENTINELS
from matrixid.problem.expressions import parse
from tests.files.readings.test_films import FILMS, FRAMES, problem
from tests.files.readings.test_logs import AUTUMN, FORMS, SENSORS, WIDE, WITH_SENSORS, log, spelt
from tests.files.test_field_files import BY_CELL, CELLS, FRAME
from tests.files.test_problem_file import EVERYTHING
from tests.files.test_tables import ORDINARY

EXAMPLES = int(os.environ.get("MATRIXID_FUZZ", 0))
fuzz = settings(
    max_examples=EXAMPLES or 60,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SIGNS = [
    *",;\t |\"'#%.-+eD0[](){}=\n\r\\/\0\x1a\ufeff\xa0µ",
    "nan",
    "inf",
    "1e308",
    "x",
    "y",
    "z",
    "u",
]
VALUES = ["0", "-1", "1e299", "1e-320", "inf", "true", "[]", "{}", "[[]]", '""', '"x"', '"data"']
VALUES += ["[1, 2]", "[[1, 2], [3]]", "[{}]", "1979-05-27", '"1/0"', '"readings.csv"', "9" * 30]
VALUES += ['{ file = "c.csv" }', '{ column = "x" }', '"c.csv"', '"."', '"x > 9"', "0x" + "f" * 5000]
# Values such as −9999 are marks for no reading.
FLOATS = st.floats(-1e12, 1e12).filter(lambda v: not np.isclose(v, SENTINELS, rtol=1e-6).any())


@st.composite
def damaged(draw, originals):
    """One of the files, with a few stretches replaced."""
    content = draw(st.sampled_from(originals))
    content = content if isinstance(content, bytes) else content.encode()
    patches = st.sampled_from(SIGNS).map(str.encode) | st.binary(max_size=2)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(patches) + content[start + draw(st.integers(0, 3)) :]
    return content


def trees():
    """Expressions with their values at x = 0.3, y = −2."""
    leaves = st.sampled_from([("x", 0.3), ("y", -2.0), ("pi", np.pi), ("3", 3.0), ("1e-2", 0.01)])
    forms = {
        "({} + {})": np.add,
        "({} - {})": np.subtract,
        "{} * {}": np.multiply,
        "max({}, {})": max,
        "(-cos({})^2 + sin({}))": lambda a, b: np.sin(b) - np.cos(a) ** 2,
    }

    def join(form, a, b):
        return form.format(a[0], b[0]), forms[form](a[1], b[1])

    return st.recursive(leaves, lambda t: st.builds(join, st.sampled_from(list(forms)), t, t))


def read(path, names=()):
    inputs = Inputs(Path())
    return table_readings(open_table(path, inputs.notes), names, Options(), inputs)


@fuzz
@given(trees())
def test_expressions_compute_what_they_say(tree):
    assert parse(tree[0])(x=0.3, y=-2) == pytest.approx(tree[1], rel=1e-7, abs=1e-7)


@fuzz
@given(
    st.lists(st.sampled_from([*SIGNS, *"*^<>!:@~`", "sin(", " if ", " else ", " or ", "max(x,"]))
)
def test_any_expression_gives_numbers_or_a_message(tokens):
    with suppress(InputError):
        values = parse("".join(tokens)).at(at([0, 1], [1, 0]), np.array([[0, 0, 0], [1, 1, 0]]))
        assert (values.shape, values.dtype) == ((2,), float)


@fuzz
@given(
    st.lists(st.tuples(FLOATS, FLOATS, FLOATS), min_size=1, max_size=6, unique=True),
    st.permutations([0, 1, 2]),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["", "Süd, x; y", "# x y u", "1 2"]),
    st.sampled_from("eED"),
)
def test_any_dialect_gives_the_same_numbers(
    tmp_path, numbers, order, marks, ending, encoding, title, exponent
):
    delimiter, decimal = marks
    cells = [["X [µm]", "y", "Head"]]
    cells += [
        [f"{v:.17e}".replace(".", decimal).replace("e", exponent) for v in r] for r in numbers
    ]
    lines = [title, *(delimiter.join(row[k] for k in order) for row in cells)]
    (path := tmp_path / "t.csv").write_bytes(ending.join(lines).encode(encoding))
    readings = read(path)[""]
    np.testing.assert_array_equal(np.column_stack([readings.points, readings.values]), numbers)


@fuzz
@given(st.lists(st.sampled_from([*SIGNS, *"@abc"]), min_size=1, max_size=6).map("".join), FLOATS)
def test_any_name_survives_writing(tmp_path, name, value):
    name = tidy(name.replace("\0", "").replace("\x1a", "")) or "a"
    write_table(
        path := tmp_path / "t.csv", {"experiment": [name], "x": [0], "y": [1], "u": [value]}
    )
    assert {key: each.values[0] for key, each in read(path).items()} == {name: value}


@fuzz
@given(
    damaged([*ORDINARY.values(), "x,y,x_ref,y_ref,b,sigma,baseline\n0,1,2,3,4,5,6\n1,1,,,2,,\n"])
)
def test_a_damaged_table_gives_readings_or_a_message(tmp_path, content):
    (path := tmp_path / "t.csv").write_bytes(content)
    try:
        for readings in read(path, ["b"]).values():
            assert np.isfinite(readings.points).all()
            assert not np.isinf(readings.values).any()
    except InputError as error:
        assert "t.csv" in str(error)


@fuzz
@given(damaged(["1.5,2,3\n3,4.5,5\n", "Camera\n1,5;2\n3;4,5\n", ",0,1,2\n" + "0,5,7,7\n" * 3]))
def test_a_damaged_frame_gives_readings_or_a_message(tmp_path, content):
    (path := tmp_path / "t.csv").write_bytes(content)
    try:
        assert (
            len(
                read_pixels(
                    open_film(path, None, (), []), Options(extent=[[0, 0], [1, 1]]), []
                ).points
            )
            >= 4
        )
    except InputError as error:
        assert "t.csv" in str(error)


TABLES = BY_CELL.format(
    *(f'{{ file = "c.csv", column = "{c}" }}' for c in ("fixed", "head", "rain"))
)
PROBLEMS = [EVERYTHING, SQUARE + DATA + TABLES, SQUARE + FRAME]


@st.composite
def with_other_values(draw):
    lines = draw(st.sampled_from(PROBLEMS)).splitlines()
    for _ in range(draw(st.integers(1, 2))):
        k = draw(st.integers(0, len(lines) - 1))
        lines[k] = f"{lines[k].split('=')[0].strip('[]')} = {draw(st.sampled_from(VALUES))}"
    return "\n".join(lines)


@fuzz
@given(damaged(PROBLEMS) | with_other_values())
def test_a_damaged_problem_file_gives_a_problem_or_a_message(tmp_path, content):
    try:
        assert rows(loaded(tmp_path, content, c_csv=CELLS))
    except InputError as error:
        assert "problem.toml" in str(error) or ".csv" in str(error)


LOGS = [*WIDE.values(), log(AUTUMN), *(log(spelt(form), "time", ";") for form in FORMS)]
TIMED_FILES = {
    "readings_csv": LOGS,
    "sensors_csv": [SENSORS],
    "wells_csv": ["x,y,rate,start,stop,radius\n0.5,0.5,2*t,5,2024-03-05 23:00,0.1\n0,0,1,,,\n"],
    "log_csv": ["t,P\n0,1\n5,2\n", "Date,Time,P\n5.3.2024,22:00,1\n6.3.2024,1:00,2\n"],
}


@fuzz
@given(st.data())
def test_a_damaged_log_gives_a_problem_or_a_message(tmp_path, data):
    files = {name: originals[0] for name, originals in TIMED_FILES.items()}
    name = data.draw(st.sampled_from(list(files)))
    files[name] = data.draw(damaged(TIMED_FILES[name]))
    keys = (
        'start = "2024-03-05 22:00"\nwells = "wells.csv"\n[[experiment]]\nsource.file = "log.csv"'
    )
    with suppress(InputError):
        readings = loaded(tmp_path, WITH_SENSORS + keys, **files).experiments[0].readings
        assert np.isfinite(readings.times).all()


@fuzz
@given(damaged([*FRAMES.values(), *(c for f in FILMS.values() if len(f) == 1 for c in f.values())]))
def test_a_damaged_film_gives_a_problem_or_a_message(tmp_path, content):
    name = "npy" if b"NUMPY" in content else "dat"
    with suppress(InputError):
        film = loaded(tmp_path, problem(f"f.{name}"), **{f"f_{name}": content})
        assert film.experiments[0].readings.times.min() == 0.5
