"""A logger's file gives the right times, or a message that names the doubt."""

from datetime import datetime, time, timedelta

import numpy as np
import pytest
from inputs import DATA, SQUARE, loaded, refusal, write

from matrixid.errors import Caution
from matrixid.files.load import load
from matrixid.files.readings import write_readings
from tests.files.test_tables import workbook

TIMED = SQUARE + "[equation]\nstorage = 1\n" + DATA
START = datetime(2024, 3, 5, 22, 0)
SECONDS = [-3600, 0, 3600, 7200, 10800, 14400]
SENSORS = "name,x,y\nA,0.25,0.5\nB 2,0.75,0.5\n"
WITH_SENSORS = TIMED + 'sensors = "sensors.csv"\n'


def log(cells, header="t", delimiter=","):
    lines = [[cell, "0.5", "0.5", str(k)] for k, cell in enumerate(cells)]
    return "\n".join(delimiter.join(map(str, row)) for row in [[header, *"xyu"], *lines])


def spelt(form, seconds=SECONDS, start=START):
    return [(start + timedelta(seconds=each)).strftime(form) for each in seconds]


def times(folder, table, keys='start = "2024-03-05 22:00"'):
    return loaded(folder, TIMED + keys, readings_csv=table).experiments[0].readings.times.tolist()


def cautions(problem):
    return " ".join(note for note in problem.notes if isinstance(note, Caution))


def logged(problem, k=0):
    readings = problem.experiments[k].readings
    return sorted(
        np.column_stack([readings.times, readings.points[:, 0], readings.values]).tolist()
    )


FORMS = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M", "%d/%m/%Y %H:%M"]
FORMS += ["%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %H:%M", "%d-%b-%Y %H:%M", "%Y/%m/%d %H:%M:%S"]
FORMS += ["%B %d, %Y %I:%M %p", "%a %b %d %H:%M:%S %Y", "%H:%M:%S", "%I:%M %p", "%Y%m%dT%H%M%S"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), [3, 0, 5, 2, 4, 1]])
def test_usual_spellings_in_any_order(tmp_path, form, order):
    seconds = np.array(SECONDS)[order].tolist()
    assert times(tmp_path, log(spelt(form, seconds), "Timestamp", ";")) == seconds


@pytest.mark.parametrize("start", ["2024-03-05T22:00:00", '"05.03.2024 22:00"', '"5/3/2024 22:00"'])
def test_spellings_of_the_start(tmp_path, start):
    assert times(tmp_path, log(spelt("%d/%m/%Y %H:%M")), f"start = {start}") == SECONDS


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
def test_date_and_time_in_two_columns(tmp_path, delimiter):
    cells = spelt(f"%Y-%m-%d{delimiter}%H:%M:%S")
    assert times(tmp_path, log(cells, f"Date{delimiter}Time", delimiter)) == SECONDS


def test_a_workbooks_own_dates(tmp_path):
    moments = [START + timedelta(seconds=each) for each in SECONDS]
    whole = [["time", *"xyu"], *([at, 0.5, 0.5, k] for k, at in enumerate(moments))]
    split = [["Date", "Time", *"xyu"], *([at.date(), time(at.hour), *r] for at, *r in whole[1:])]
    for cells in (whole, split):
        assert times(tmp_path, workbook(log=cells)) == SECONDS


def test_numbers_stopwatches_and_zones(tmp_path):
    assert times(tmp_path, log([1.5, 0.5], "Time (min)"), "") == [1.5, 0.5]
    assert times(tmp_path, log([1700000010, 1700000020]), "start = 1700000000") == [10, 20]
    assert times(tmp_path, log(["0:00:10", "13:00:00", "36:00:00"]), "") == [10, 46800, 129600]
    zoned = ["2024-10-27 02:30+02:00", "2024-10-27 02:00+01:00", "2024-10-27T01:30Z"]
    assert times(tmp_path, log(zoned), "start = 2024-10-27T00:00:00Z") == [1800, 3600, 5400]
    digits = 'start = 2024-03-05T22:00:00\ndate_format = "%Y%m%d%H%M"'
    assert times(tmp_path, log(spelt("%Y%m%d%H%M")), digits) == SECONDS
    epoch = loaded(tmp_path, TIMED, readings_csv=log([1700000010, 1700000020]))
    assert "start" in cautions(epoch)


def test_day_or_month_first(tmp_path):
    table, start = log(["02/01/2024", "03/01/2024", "04/01/2024"]), 'start = "2024-01-01"\n'
    assert "day-first or month-first" in refusal(tmp_path, TIMED + start, readings_csv=table)
    for form, days in (("%d/%m/%Y", [1, 2, 3]), ("%m/%d/%Y", [31, 60, 91])):
        assert times(tmp_path, table, f'{start}date_format = "{form}"') == [86400 * n for n in days]
    assert times(tmp_path, table + "\n13/01/2024,0.5,0.5,9", start)[0] == 86400


AUTUMN = [
    f"2024-10-27 {at}" for at in ("01:00", "01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
]
REFUSED = {
    "start =": (log(spelt("%F %T")), ""),
    "jumps back": (log(AUTUMN), 'start = "2024-10-27"'),
    "daylight saving": (log(AUTUMN[::2]), 'start = "2024-10-27"'),
    "line 12: the clock jumps back": (
        log(spelt("%F %T", [*range(0, 600, 60), *range(250, 900, 60)])),
        'start = "2024-03-05 22:00"',
    ),
    "line 3: 't' is empty": (log([1, "", 3]), ""),
    "line 3: '2024-02-30 10:00'": (
        log(["2024-02-28 10:00", "2024-02-30 10:00"]),
        "start = 2024-02-28",
    ),
    "line 3: '#DIV/0!'": (log([1, "#DIV/0!"]), ""),
    "no column t": ("x,y,T\n0,0,1\n", ""),
    "sensors =": ("t,A,B\n1,2,3\n", ""),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refused_log(tmp_path, cause):
    table, keys = REFUSED[cause]
    assert cause in refusal(tmp_path, TIMED + keys, readings_csv=table)


def test_doubtful_clocks_are_warned_of(tmp_path):
    spring = [f"2024-03-31 {at}" for at in ("00:30", "01:00", "01:30", "03:00", "03:30")]
    problem = loaded(tmp_path, TIMED + "start = 2024-03-31", readings_csv=log(spring))
    assert "daylight saving" in cautions(problem)
    assert "jumps back" in cautions(loaded(tmp_path, TIMED, readings_csv=log([1, 2, 3, 1, 2, 3])))


def test_overlapping_downloads_count_once(tmp_path):
    first = log(spelt("%F %T"))
    assert times(tmp_path, first + "\n" + "\n".join(first.splitlines()[-3:])) == SECONDS


WIDE = {
    "plain": "t,A,B 2\n1,10,20\n2,,21\n3,12,-9999\n4,,\n",
    "units and affixes": "Time [s];B 2 (°C);u_A (°C)\n3;NaN;12\n1;20;10\n2;21;\n",
    "a logger's head": '"TOA5","CR1000"\n"TIMESTAMP","RECORD","A","B 2"\n"TS","RN","m","m"\n'
    '"","","Smp","Smp"\n"2024-03-05 22:00:01",0,10,20\n"2024-03-05 22:00:02",1,"NAN",21\n'
    '"2024-03-05 22:00:03",2,12,"NAN"\n',
    "a title with a date": "Date,3/5/2024\nTime,22:00\n\nt,a,b 2\n1,10,20\n2,ERR,21\n3,12\n4,,",
    "pandas' index": ",A,B 2\n2024-03-05 22:00:01,10,20\n2024-03-05 22:00:02,,21\n"
    "2024-03-05 22:00:03,12,\n",
    "a gap first": "t,A,B 2\n,,\n0,,\n1,10,20\n2,-,21\n3,12,\n",
    "names in rows": "sensor,t,head\nA,1,10\nA,3,12\nB 2,1,20\nB 2,2,21\n",
}


@pytest.mark.parametrize("kind", WIDE)
def test_sensors_by_name(tmp_path, kind):
    keys = WITH_SENSORS + 'start = "2024-03-05 22:00"\nmissing = "ERR"'
    table = WIDE[kind].replace("3,12\n4", "3,12,\n4")
    problem = loaded(tmp_path, keys, readings_csv=table, sensors_csv=SENSORS)
    assert logged(problem) == [[1, 0.25, 10], [1, 0.75, 20], [2, 0.75, 21], [3, 0.25, 12]]
    assert not cautions(problem)


def test_sensors_that_do_not_match(tmp_path):
    def attempt(how, table, sensors=SENSORS):
        return how(tmp_path, WITH_SENSORS, readings_csv=table, sensors_csv=sensors)

    assert "'B2' had no position" in cautions(attempt(loaded, "t,A,B2\n1,2,3\n"))
    assert "no sensor 'C'" in attempt(refusal, "t,sensor,u\n1,C,3\n")
    assert "line 4" in attempt(refusal, "t,A\n1,2\n", SENSORS + "A,0,0\n")
    assert "not converted" in attempt(refusal, "t,A [m],B 2 [cm]\n1,2,3\n")


def test_each_experiment_has_its_own_start(tmp_path):
    entries = '[[experiment]]\nname = "a"\nstart = 2024-03-05T10:00:00\n'
    entries += '[[experiment]]\nname = "b"\nstart = 2024-03-06T10:00:00\n'
    entries += 'source = { file = "log.csv" }\n'
    table = "experiment,t,A\na,2024-03-05 10:01,1\nb,2024-03-06 10:02,2\n"
    files = {"sensors_csv": SENSORS, "log_csv": "time,P\n2024-03-06 10:00,0\n2024-03-06 10:01,6\n"}
    problem = loaded(tmp_path, WITH_SENSORS + entries, readings_csv=table, **files)
    assert [logged(problem, k) for k in (0, 1)] == [[[60, 0.25, 1]], [[120, 0.25, 2]]]
    assert problem.experiments[1].source(30) == 3


def test_wells_from_a_table(tmp_path):
    wells = "x,y,rate,start,stop,radius,resistance\n0.5,0.5,2,,05/03/2024 23:00,0.01,R\n"
    wells += "0.5,0.5,2*R,05/03/2024 23:00,never,,\n0.1,0.1,3,60,inf,0.02,0.5\n"
    keys = 'wells = "wells.csv"\nstart = 2024-03-05T22:00:00\n[parameters]\nR = { guess = 1 }'
    problem = loaded(tmp_path, TIMED + keys, readings_csv=log([1]), wells_csv=wells)
    a, b, c = problem.experiments[0].wells
    assert (a.rate, a.start, a.stop, a.radius, a.resistance.text) == (2, 0, 3600, 0.01, "R")
    assert (b.rate.text, b.start, b.stop, b.radius) == ("2*R", 3600, np.inf, None)
    assert (c.start, c.stop, c.resistance) == (60, np.inf, 0.5)
    files = {"readings_csv": log([1], "t [min]"), "wells_csv": "x,y,rate [m3/d]\n0.5,0.5,1"}
    assert "one unit of time" in refusal(tmp_path, TIMED + keys, **files)
    files["wells_csv"] = "x,y,rate,start,stop\n0.5,0.5,1,5,2"
    assert "wells.csv, line 2" in refusal(tmp_path, TIMED + keys, **files)


def test_a_wells_keys_and_logged_rate(tmp_path):
    keys = 'start = "22:00"\n[[experiment]]\nwells = [{ at = [0.5, 0.5], stop = "23:00", '
    keys += 'start = 5, rate = { file = "log.csv", column = "a - b" } }]'
    table = "t;a;b\n20;4,5;0,5\n0;1;1\n10;-9999;0\n15;;0\n30;5;1"
    problem = loaded(tmp_path, TIMED + keys, readings_csv=log([1]), log_csv=table)
    (well,) = problem.experiments[0].wells
    assert (well.start, well.stop, well.rate([10, 25]).tolist()) == (5, 3600, [2, 4])


def test_steady_files_keep_their_other_columns(tmp_path):
    files = {
        "readings_csv": "x,y,u,t\n0.5,0.5,1,noon\n0.25,0.5,2,\n",
        "wells_csv": "x,y,rate,start,radius\n0.5,0.5,1,May,6 inch\n",
    }
    problem = loaded(tmp_path, SQUARE + DATA + 'wells = "wells.csv"', **files)
    assert problem.experiments[0].readings.times is None
    assert problem.experiments[0].wells[0].radius is None
    assert "several times" not in cautions(problem)
    assert "several times" in cautions(loaded(tmp_path, readings_csv=log([1, 2])))


def test_times_survive_writing(tmp_path):
    problem = loaded(tmp_path, TIMED, readings_csv=log([0.1, 1 / 3]))
    write_readings(problem, tmp_path / "out.csv")
    assert times(tmp_path, (tmp_path / "out.csv").read_text(), "") == [0.1, 1 / 3]


@pytest.mark.parametrize("cells", [[45356.9236111111, 45357.5], [1709676600, 1709726400]])
def test_dates_saved_as_numbers(tmp_path, cells):
    problem = loaded(tmp_path, TIMED + 'start = "2024-03-05 22:00"', readings_csv=log(cells))
    assert problem.experiments[0].readings.times.tolist() == [600, 50400]
    assert "save them as dates" in cautions(problem)


def test_a_films_times_leave_a_tables_alone(tmp_path):
    assert times(tmp_path, log([7, 8]), "times = { start = 1, step = 1 }") == [7, 8]


def test_sensors_to_simulate_at_listed_times(tmp_path):
    path = write(tmp_path, TIMED + "times = [1, 5]", readings_csv="x,y\n0.5,0.5\n0.25,0.5")
    readings = load(path, need_data=False).experiments[0].readings
    assert [*zip(readings.times, readings.points[:, 0], strict=True)] == [
        (1, 0.5),
        (1, 0.25),
        (5, 0.5),
        (5, 0.25),
    ]


@pytest.mark.parametrize(
    "order",
    [np.r_[0:40:2, 1:40:2], np.r_[0:10, 16:40, 10:16], np.r_[20:40, 0:20], np.r_[0:5, 30, 5:30]],
)
def test_blocks_out_of_order_are_no_jump(tmp_path, order):
    seconds = (60 * order).tolist()
    rows = [f"{at},0.5,0.5,{k**0.5}" for at, k in zip(spelt("%F %T", seconds), order, strict=True)]
    assert times(tmp_path, "\n".join(["t,x,y,u", *rows])) == seconds
