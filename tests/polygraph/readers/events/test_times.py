"""Clock times without colons or with month names, and comments among the rows."""

from datetime import datetime

import pandas as pd
import pytest

from polygraph import InputError
from polygraph.readers.events.times import Column, read_times
from polygraph.readers.text.clock import is_stamp, parse_stamps
from polygraph.readers.text.table import open_table


def read(cells, unit=""):
    return read_times(Column(pd.Series(cells.split(), dtype=object), "Start", unit, None, ",", "events.csv"))


@pytest.mark.parametrize("cells", ["231505 235959 000010 001505 010000", "231505 235959 10 1505 10000"])
def test_six_digits_are_a_time_of_day_even_where_a_spreadsheet_dropped_the_zeros(cells):
    assert list(read(cells).of_day_s % 86400) == [83705, 86399, 10, 905, 3600]


def test_seconds_stay_seconds():
    assert list(read("000010 000075 000130 001505 010000")) == [10, 75, 130, 1505, 10000]
    assert list(read("10 30 130 1505 10000")) == [10, 30, 130, 1505, 10000]


def test_too_few_rows_to_tell_need_a_unit():
    with pytest.raises(InputError, match=r"events\.csv: 'Start' may hold seconds or clock times"):
        read("001505 010000")
    assert list(read("001505 010000", "s")) == [1505, 10000]
    assert list(read("001505 010000", "hhmmss").of_day_s) == [905, 3600]


@pytest.mark.parametrize(
    "text",
    [
        "23:50:00 Mar 04 2024",
        "11:50:00PM March 04, 2024",
        "Mon Mar  4 23:50:00 2024",
        "Mon, 04 Mar 2024 23:50:00 GMT",
        "04MAR2024:23:50:00",
        "March 4th, 2024 at 11:50:00 PM",
        "4. März 2024 23:50:00",
        "4 mars 2024, 23:50:00",
    ],
)
def test_a_month_may_be_named_and_the_date_may_follow_the_time(text):
    assert is_stamp(text) and parse_stamps(pd.Series([text]), "a.csv").running()[1] == datetime(2024, 3, 4, 23, 50)


@pytest.mark.parametrize(
    ("comments", "headings"),
    [
        ("% Columns are flow and pressure\n%\n", ("", "")),
        ("% Made on a bench\n% Flow Pressure\n", ("Flow", "Pressure")),
    ],
)
def test_a_comment_gives_a_table_s_headings_only_if_it_has_one_for_each_column(save, comments, headings):
    table = open_table(save(comments + "0.1 8.5\n% 9 9\n0.2 8.1\n", "a.txt"))
    assert (table.layout.headings, table.numbers(0).tolist()) == (headings, [0.1, 0.2])
