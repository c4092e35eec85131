"""Instants, times of day, lengths of time and periods, on their way in and out."""

from datetime import datetime, time, timedelta, timezone
from decimal import Decimal

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import quadrille

pytestmark = pytest.mark.filterwarnings("ignore:chose the keys")

TIMES = pa.table(
    {
        "id": [1, 2],
        "at": pa.array([1_700_000_000_000_001, None], pa.timestamp("us", "UTC")),
        "fine": pa.array([-1, None], pa.timestamp("ns", "UTC")),
        "clock": pa.array([time(23, 59, 59, 5), None], pa.time64("ns")),
        "took": pa.array([timedelta(days=-2, microseconds=7), None], pa.duration("us")),
        "tick": pa.array([1001, None], pa.duration("ns")),
        "term": pa.array([(14, -3, 5000), None], pa.month_day_nano_interval()),
    }
)
ROW = (
    1,
    datetime(2023, 11, 14, 22, 13, 20, 1, tzinfo=timezone.utc),
    pd.Timestamp(-1, tz="UTC"),
    time(23, 59, 59, 5),
    timedelta(days=-2, microseconds=7),
    pd.Timedelta(1001),
    quadrille.Interval(14, -3, 5000),
)


def built(tmp_path, source, **options):
    return quadrille.build(tmp_path / "t.qdr", {"t": source}, force=True, **options)


@pytest.mark.parametrize("layout", ["id", ",".join(TIMES.column_names)])
def test_each_type_of_time_comes_back_and_is_found_by_its_python_value(layout, tmp_path):
    database = built(tmp_path, TIMES, layouts={"t": layout})
    assert database.query("SELECT * FROM t ORDER BY id").to_arrow().equals(TIMES)
    for name, value in zip(TIMES.column_names, ROW, strict=True):
        assert database.query(f'SELECT * FROM t WHERE "{name}" = ?', [value]).fetchall() == [ROW]
    [(term,)] = database.query("SELECT term FROM t WHERE id = 1")
    assert term.parts == (14, -3, 5000)


def test_an_instant_in_any_zone_is_the_same_instant_in_utc(tmp_path):
    local = pd.to_datetime(["2024-03-31 01:30", "2024-03-31 03:30"]).tz_localize("Europe/Paris")
    frame = pd.DataFrame({"at": local, "took": local - local[0]})
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, pl.from_pandas(frame), tmp_path / "t.parquet"):
        answer = built(tmp_path, source).query('SELECT * FROM t ORDER BY "at"').to_pandas()
        assert str(answer["at"].dt.tz) == "UTC"
        assert list(answer["at"]) == list(local)
        assert list(answer["took"]) == [timedelta(0), timedelta(hours=1)]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("frequency", "Y Y-JUN Q Q-FEB M 2M W W-WED D B h min s ms us ns".split())
def test_a_period_is_its_start(frequency, tmp_path):
    instants = pd.to_datetime(["1969-02-11 01:02:03.5", "2024-12-31 23:59:59.25"])
    periods = instants.to_period(frequency)
    frame = pd.DataFrame({"period": periods})
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.parquet"):
        rows = built(tmp_path, source).query("SELECT * FROM t ORDER BY 1").fetchall()
        assert [pd.Timestamp(start) for (start,) in rows] == list(periods.start_time)


def test_a_wide_decimal_loads_if_its_values_fit(tmp_path):
    values = [Decimal("-12345678901234567890.125"), Decimal(7)]
    table = pa.table({"x": pa.array(values, pa.decimal256(76, 38))})
    pq.write_table(table, tmp_path / "t.parquet")
    for source in (table, tmp_path / "t.parquet"):
        rows = built(tmp_path, source).query("SELECT * FROM t ORDER BY 1").fetchall()
        assert [x for (x,) in rows] == values
    longer = pa.table({"x": pa.array([Decimal(10**40)], pa.decimal256(50, 0))})
    assert built(tmp_path, longer).query("SELECT * FROM t").fetchall() == [(str(10**40),)]


def test_numbers_with_nulls_stay_numbers_in_pandas(tmp_path):
    table = pa.table(
        {"n": [2**62 + 1, None], "flag": [True, None], "price": [Decimal("1.25"), None]}
    )
    frame = built(tmp_path, table).query("SELECT * FROM t").to_pandas()
    assert [str(kind) for kind in frame.dtypes[:2]] == ["Int64", "boolean"]
    assert pd.api.types.is_numeric_dtype(frame["price"])
    assert frame.sum().tolist() == [2**62 + 1, 1, Decimal("1.25")]
