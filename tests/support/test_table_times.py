"""Units, clocks and dates in tables."""

import logging
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from codegen.support.errors import InputError, InputWarning
from codegen.support.tables.reader import read_table

pytestmark = pytest.mark.filterwarnings("error")

NAMES = ["w", "T", "x[0]", "x[1]", "CH2", "CH2(S)"]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "p.csv"

    def read(text, time_unit="h", names=NAMES, timed=True, **options):
        path.write_text(text, "utf-8")
        return read_table(path, "file", names, timed=timed, time_unit=time_unit, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "Time (min),w [kg/h]\n0,1\n90,2",
        "t/s;w in kg\n0;1\n5.400,0;2",
        "time_min,w (J/(kg K))\n0,1\n90,2",
        "time,w\nmin,kg\n0,1\n90,2",
        "Run 7\n[min],kg/h\nTime,w\n0,1\n90,2",
        "time,w\n[d],1\n0,1\n0.0625,2",
        "time,w\n,-\n0,1\n1.5,2",
        "# t w\n# min kg\n0 1\n90 2",
        "t [min] w [kg]\n0 1\n90 2",
        "t [min],Time (s),w\n0,0,1\n90,5400,2",
        "Date,2024-03-01\nTimestamp,w\n2024-02-29T23:00:00Z,1\n2024-03-01 01:30+01:00,2",
        "Date;Time;w\n29.02.2024;23:00;1\n01.03.2024;00:30;2",
        "time,w\n2/29/2024 11:00 PM,1\n3/1/2024 12:30:00 AM,2",
        "time,w\n29/02/2024 23:00,1\n01/03/2024 00:30,2",
        "time,w\n01/02/2024 08:00,1\n01/02/2024 09:30,2",
        "time,w\n29-Feb-24 23:00:00.25,1\n01-Mar-24 00:30:00.25,2",
        ",w\n2024-03-01,1\n2024-03-01 01:30:00,2",
        "time,w\n08:00:00,1\n09:30:00,2",
        "time (mm:ss),w\n00:00,1\n90:00,2",
        "time (hh:mm),w\n8:00,1\n9:30,2",
    ],
)
def test_ways_to_write_an_hour_and_a_half(read, text):
    table = read(text)
    assert (table.times, table.numbers) == ([0, 1.5], {"w": [1, 2]})


@pytest.mark.parametrize(
    "text", ["elapsed time,w\n0:30:00,1\n25:00:00,2", "t,w\n0 days 00:30:00,1\n1 days 01:00:00,2"]
)
def test_durations_keep_their_start(read, text):
    assert read(text).times == [0.5, 25]


def test_units_are_shown_and_without_a_time_unit_none_is_converted(read, caplog):
    with caplog.at_level(logging.INFO, "codegen"):
        table = read("Time (min),T [°C],Notes\n0,20,\n90,30,late", None)
    assert (table.times, table.numbers) == ([0, 90], {"T": [20, 30]})
    assert all(part in caplog.text for part in ("in min", "T in °C", "not used: 'Notes'"))


def test_brackets_that_belong_to_a_name(read):
    table = read("x[0],x[1] [K],CH2(S),CH2 (g)\n1,2,3,4")
    assert table.numbers == {"x[0]": [1], "x[1]": [2], "CH2(S)": [3], "CH2": [4]}
    assert read("CH2(S),CH2\n1,2", names=["CH2"], others=True).numbers == {"CH2": [2]}


@pytest.mark.parametrize("others", [False, True])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,w\n01/02/2024,1\n02/02/2024,2", "line 3: '02/02/2024' is ambiguous.*year first"),
        ("time,w\n13/02/2024,1\n02/14/2024,2", "line 3.*form of those above"),
        ("time,w\n2023-02-29,1", "'2023-02-29' is no date"),
        ("time,w\n2024-03-01,1\nTotal,1", "line 3: 'Total' is no date"),
        ("time,w\n2024-03-01 25:00,1", "no hour of a day"),
        ("time,w\n2024-03-01 08:00Z,1\n2024-03-01 09:00,2", "line 3.*time zone"),
        ("time,w\n08:00,1\n08:30,2", "hours and minutes, or minutes and seconds"),
        ("time,w\n23:00:00,1\n01:00:00,2", "line 3.*midnight"),
        ("time,w,t\n0,1,0\n1,2,25", "two columns of times, 'time' and 't'"),
        ("Time (s),w,t\n0,1,0\n1,2,25", "two columns of times"),
        ("time (m),w\n0,1", "'m'.*no unit of time.*min"),
        ("time (s),w\nmin,kg\n0,1", "the unit 'min' too"),
        ("t,w\n,5\n1,2", "line 2: there is no value under 't'"),
        ("w\nhigh\n2", "line 2: 'high'"),
        ("w\n2 kg/h\n2", "line 2: '2 kg/h'"),
        ("w [kg],w [g]\n1,1000", "twice"),
        ("w[0]\n1", "no header row"),
    ],
)
def test_refusals(read, text, message, others):
    with pytest.raises(InputError, match=message):
        read(text, names=["w"], others=others)


def test_a_small_t_in_degrees_is_no_clock(read):
    text = "time,t [°C],w\n0,20,1\n1,30,2"
    assert read(text, names=["w"], others=True).times == [0, 1]
    with pytest.raises(InputError, match="'°C' is no unit of time"):
        read(text, names=["w"])
    with pytest.raises(InputError, match="Capitals count here, so it is not 'w'"):
        read("t,W\n0,1")


def test_a_title_is_no_name_with_a_unit(read):
    assert read("w (plan B)\nw,v\n1,2", others=True).numbers == {"w": [1]}


def test_stamps_need_a_time_unit(read):
    with pytest.raises(InputError, match=r"line 2.*Problem\(\.\.\., time_unit="):
        read("time,T\n2024-03-01 08:00:00,300", None)


@pytest.mark.parametrize(
    ("text", "warning", "times", "names"),
    [
        ("time,w,t\n0,1,0\n1,2,25", "'t' is read as 'T'", [0, 1], ["w", "T"]),
        ("t [°C]\n20\n30", "read as 'T'", None, ["T"]),
        ("date,t,w\n2024-03-01,0,1\n2024-03-02,5,2", "'date' is not used", [0, 5], ["w"]),
        ("time,w\n00:30:00,1\n01:00:00,2", "elapsed time", [0, 0.5], ["w"]),
    ],
)
def test_a_choice_between_readings_is_not_silent(read, text, warning, times, names):
    with pytest.warns(InputWarning, match=warning):
        table = read(text, others=True)
    assert (table.times, list(table.numbers)) == (times, names)


def test_a_row_of_units_without_a_clock(read):
    assert read("w,T\nkg/h,K\n1,2", timed=False).numbers == {"w": [1], "T": [2]}


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    start=st.datetimes(datetime(1990, 1, 1), datetime(2050, 1, 1)),
    steps=st.lists(st.integers(1, 40 * 86400), min_size=1, max_size=4),
    date=st.sampled_from(["%Y-%m-%d", "%d.%m.%y", "%d %b %Y", "%d/%m/%Y", "%m/%d/%Y", "%y/%m/%d"]),
    time=st.sampled_from([" %H:%M:%S", " %I:%M:%S %p", ";%H:%M:%S"]),
    unit=st.sampled_from([("s", 1), ("min", 60), ("days", 86400)]),
)
def test_stamps_are_read_rightly_or_called_ambiguous(read, start, steps, date, time, unit):
    seconds = [sum(steps[:k]) for k in range(len(steps) + 1)]
    rows = [f"{start + timedelta(seconds=one):{date}{time}};1" for one in seconds]
    try:
        table = read("\n".join(["date;" * (";" in time) + "time;w", *rows]), unit[0])
    except InputError as error:
        assert "ambiguous" in str(error) and "/" in date
    else:
        assert table.times == [one / unit[1] for one in seconds]


def test_a_title_that_begins_like_a_unit_is_said(read):
    with pytest.warns(InputWarning, match="'Day' above 'time' is taken for a title"):
        assert read("Day,Monday\ntime,w\n0,1\n2,2").times == [0, 2]


def test_rows_of_tags_and_values_are_named(read):
    with pytest.raises(InputError, match=r"line 2: .* a column of its own"):
        read("Tag,Stamp,Value\nw,2024-03-13 22:30:00,2\nw,2024-03-13 22:40:00,3")
