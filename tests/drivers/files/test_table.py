from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from shutterwise.core import InputError
from shutterwise.drivers.files import table
from shutterwise.drivers.files.text import parse_number
from tests.footage import random_frames

PLAIN = "index,timestamp_ns,exposure_us,gain_db\n0,0,1250.5,6.25\n1,33000000,12000,0\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def rows_of(tmp_path, data):
    (tmp_path / "frames.csv").write_bytes(data)
    return table.read_rows(tmp_path / "frames.csv")


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        GERMAN.encode(),
        GERMAN.replace("12000", "12.000").replace("1250", "1.250").replace("33000000", "3,3E+07").encode(),
        PLAIN.upper().replace("EXPOSURE_US", " Exposure (\N{MICRO SIGN}s) ").encode("cp1252"),
        ("Take 3, index of frames\n\n" + PLAIN.replace("\n1", "\n,,,\n\n1") + ",,,\n").encode(),
        ("sep=;\n" + GERMAN).encode(),
        PLAIN.replace("12000", '"12,000"').replace("\n", ",note\r").encode(),
    ],
)
def test_what_spreadsheets_save_reads_the_same(tmp_path, data):
    rows = [(row.index, row.timestamp_ns, row.exposure_us, row.gain_db) for row in rows_of(tmp_path, data)]
    assert rows == [(0, 0, 1250.5, 6.25), (1, 33_000_000, 12_000, 0)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN.replace("12000", "long"), "line 3, column exposure_us: 'long' is not a number"),
        (PLAIN.replace("12000", "-4"), "line 3, column exposure_us: -4 is negative"),
        (PLAIN.replace("6.25", "6,25"), "line 2: 5 cells"),
        ("exposure_us;gain_db\n1,500;0\n", "ambiguous"),
        ("a,b\n1,2\n", "no header"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        rows_of(tmp_path, text.encode())


numbers = st.none() | st.floats(0, 1e7)


@given(st.integers(0, 2**62), numbers, numbers, numbers)
def test_rows_read_back(tmp_path_factory, time_ns, exposure_us, gain_db, sigma):
    frame = replace(random_frames("Mono8", 1)[0], timestamp_ns=time_ns, exposure_us=exposure_us, gain_db=gain_db)
    (row,) = rows_of(tmp_path_factory.getbasetemp(), (table.HEADER + table.format_row(frame, sigma)).encode())
    assert row.timestamp_ns == time_ns
    assert (row.exposure_us, row.gain_db, row.sigma) == pytest.approx((exposure_us, gain_db, sigma))


@given(st.binary(max_size=60) | st.text('01,;."\n-e', max_size=40).map(lambda text: PLAIN.encode() + text.encode()))
def test_any_bytes_give_rows_or_a_clear_error(tmp_path_factory, data):
    try:
        least = 2 if data.startswith(PLAIN.encode()) else 0  # a header alone is a table too
        outcome = len(rows_of(tmp_path_factory.getbasetemp(), data)) >= least
    except InputError as error:
        outcome = "frames.csv" in str(error)
    assert outcome


@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_read_back(cents, marks):
    assert parse_number(f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))) == cents / 100
