import _thread
import datetime as dt
import decimal
import itertools
import os
import signal
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import quadrille

TRIANGLES = "edge(a, b), edge(b, c), edge(a, c)"
TYPED = pa.table(
    {
        "flag": [True, None, False],
        "int": [2**63 - 1, None, -1],
        "float": [0.1, None, float("inf")],
        "day": [dt.date(2024, 2, 29), None, dt.date(1, 1, 1)],
        "time": pa.array([dt.datetime(1969, 12, 31, 1, 2, 3, 4), None, dt.datetime(2000, 1, 1)]),
        "text": ["é\0", None, ""],
    }
)


def rows_of(table):
    return {tuple(row.values()) for row in table.to_pylist()}


def test_triangles_are_those_of_a_pandas_merge(graph, edges):
    ab, bc, ac = (edges.set_axis(list(names), axis=1) for names in ("ab", "bc", "ac"))
    expected = ab.merge(bc).merge(ac).sort_values(list("abc"), ignore_index=True)
    result = graph.query(TRIANGLES, order_by="a, b, c")
    pd.testing.assert_frame_equal(result.to_pandas(), expected)
    assert result.count() == len(expected)
    assert list(result) == result.fetchall() == list(expected.itertuples(index=False, name=None))


@pytest.mark.parametrize("convert", [lambda table: table, pl.from_arrow, duckdb.from_arrow])
def test_every_type_survives_each_library_both_ways(convert, tmp_path):
    result = quadrille.build(tmp_path / "t.qdr", {"t": convert(TYPED)}).query("SELECT * FROM t")
    assert result.to_arrow().schema == TYPED.schema
    assert set(result.fetchall()) == rows_of(pa.table(result)) == rows_of(TYPED)
    assert set(pl.DataFrame(result).rows()) == rows_of(TYPED)
    assert set(duckdb.sql("FROM result").fetchall()) == rows_of(TYPED)
    assert set(result.to_pandas()["int"].dropna()) == {2**63 - 1, -1}


EXACT = pa.table(
    {
        "price": pa.array([decimal.Decimal("-1.10"), None], pa.decimal128(15, 2)),
        "long": pa.array([decimal.Decimal("0." + "1234567890" * 3), 1], pa.decimal128(38, 30)),
        "wide": pa.array([2**64 - 1, 1], pa.uint64()),
        "nanos": pa.array([1, 1000], pa.timestamp("ns")),
        "single": pa.array([0.1, None], pa.float32()),
        "half": pa.array(np.array([0.1, 65504], np.float16)),
        "uuid": pa.array([uuid.UUID(int=2**127 + 5).bytes, None], pa.uuid()),
        "bytes": [b"\xff\0", b""],
    }
)
EXACT_ROW = (
    decimal.Decimal("-1.10"),
    decimal.Decimal("0." + "1234567890" * 3),
    2**64 - 1,
    pd.Timestamp(1),
    0.1,
    0.1,
    uuid.UUID(int=2**127 + 5),
    b"\xff\0",
)


@pytest.mark.parametrize("layout", ["wide", ",".join(EXACT.column_names)])
def test_exact_types_go_in_and_out_and_are_found_by_their_python_values(layout, tmp_path):
    pyarrow.parquet.write_table(EXACT, tmp_path / "t.parquet")
    for source in (EXACT, tmp_path / "t.parquet"):
        options = {"layouts": {"t": layout}, "force": True}
        database = quadrille.build(tmp_path / "t.qdr", {"t": source}, **options)
        assert database.query("SELECT * FROM t ORDER BY nanos").to_arrow().equals(EXACT)
        for name, value in zip(EXACT.column_names, EXACT_ROW, strict=True):
            found = database.query(f'SELECT * FROM t WHERE "{name}" = ?', [value])
            assert found.fetchall() == [EXACT_ROW]


def test_int96_timestamps_keep_their_years_and_nanoseconds(tmp_path):
    far, fine = [dt.datetime(9999, 12, 31, 1, 2, 3, 4), None], [-1, 1_700_000_000_000_000_123]
    table = pa.table({"far": far, "fine": pa.array(fine, pa.timestamp("ns"))})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pyarrow.parquet.write_table(table, tmp_path / "t.parquet", **options)
    database = quadrille.build(tmp_path / "t.qdr", tmp_path / "t.parquet")
    assert database.query("SELECT * FROM t ORDER BY fine").to_arrow().equals(table)


def test_wide_parquet_loads_alike_in_any_memory_and_its_keys_are_reported(tmp_path):
    numbers = np.random.default_rng(1).integers(0, 1000, (300, 2000))
    columns = {f"f{index}": column for index, column in enumerate(numbers)}
    table = pa.table({"id": np.arange(2000), "list": [[1]] * 2000, **columns})
    pyarrow.parquet.write_table(table, tmp_path / "t.parquet", row_group_size=1500)
    options = {"columns": {"t": ["id", *columns]}, "force": True}
    files = set()
    for memory in (4 << 20, 1 << 30):
        with pytest.warns(quadrille.LoadWarning, match="chose the keys id for `t`"):
            database = quadrille.build(
                tmp_path / "t.qdr", tmp_path / "t.parquet", memory=memory, **options
            )
        files.add((tmp_path / "t.qdr").read_bytes())
    assert len(files) == 1
    answer = database.query("SELECT * FROM t ORDER BY id").to_arrow()
    assert answer.equals(table.drop_columns("list"))


def test_repeated_rows_are_kept_unless_that_is_turned_off(tmp_path):
    sales = {"sale": pa.table({"amount": [5, 5, 2]})}
    dropped = quadrille.build(tmp_path / "a.qdr", sales, keep_duplicates=False)
    kept = quadrille.build(tmp_path / "b.qdr", sales)
    sums = [each.query("SELECT sum(amount) FROM sale").fetchall() for each in (dropped, kept)]
    assert sums == [[(7,)], [(12,)]]


def test_parameters_take_python_and_numpy_values(tmp_path):
    database = quadrille.build(tmp_path / "t.qdr", {"t": TYPED})
    zone = dt.timezone(dt.timedelta(hours=1))
    for column, value in [
        ("flag", np.False_),
        ("int", np.int32(-1)),
        ("day", dt.date(1, 1, 1)),
        ("day", "0001-01-01"),
        ("time", dt.datetime(2000, 1, 1, 1, tzinfo=zone)),
        ("text", ""),
    ]:
        assert database.query(f'SELECT "int" FROM t WHERE "{column}" = ?', [value]).fetchall() == [
            (-1,)
        ]
    with pytest.raises(TypeError, match="dict"):
        database.query("t(text: $x)", {"x": {}})
    with pytest.raises(quadrille.QueryError, match="list"):
        database.query("t(text: $x)", {"x": []}).fetchall()


def test_what_pandas_has_for_a_missing_value_is_null(graph):
    assert graph.query("SELECT ?, ?", [pd.NaT, pd.NA]).fetchall() == [(None, None)]


def test_a_long_double_is_a_float(graph):
    assert graph.query("SELECT $1 + 0.25", [np.longdouble(1.5)]).fetchall() == [(1.75,)]


def test_a_prepared_query_runs_from_many_threads(graph, edges):
    query = graph.prepare("edge($src, dst)")
    with ThreadPoolExecutor(4) as pool:
        found = pool.map(lambda src: len(query.run({"src": src}).fetchall()), range(400))
    assert list(found) == list(edges.groupby("src").size())


def test_errors_are_exceptions_of_their_kind(graph, endless, tmp_path):
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n3\n")
    with pytest.raises(quadrille.InputError, match="line 3"):
        quadrille.build(tmp_path / "bad.qdr", tmp_path / "bad.csv")
    with pytest.raises(quadrille.QueryError, match="did you mean `edge`"):
        graph.query("egde(a, b)")
    with pytest.raises(quadrille.DatabaseError):
        quadrille.open(tmp_path / "bad.csv")
    with pytest.raises(FileNotFoundError):
        quadrille.open(tmp_path / "bad.qdr")
    with pytest.raises(FileExistsError, match="force=True"):
        quadrille.build(graph.path, [])
    with pytest.raises(TimeoutError):
        graph.query(endless, timeout=0.05).to_arrow()
    with pytest.raises(TypeError, match="limt"):
        graph.query(TRIANGLES, limt=1)


@pytest.mark.parametrize(
    "read",
    [quadrille.Result.count, quadrille.Result.fetchall, quadrille.Result.to_arrow, list, pa.table],
)
def test_a_query_releases_the_gil_and_honours_keyboard_interrupt(graph, endless, read):
    # A shell has its background jobs ignore the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer's thread can run only if the query has released the GIL.
    text = endless if read is quadrille.Result.count else f"q(count()) :- {endless}."
    result = graph.query(text, timeout=20)
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        try:
            read(result)
        except pa.ArrowException:
            threading.Event().wait(1)


def test_keyboard_interrupt_stops_a_build_that_waits_for_a_query(graph, endless, tmp_path):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # Without a timeout, only the signal can end this.
    result = graph.query(f"q(count()) :- {endless}.")
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        quadrille.build(tmp_path / "t.qdr", {"t": result})
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_open_iterator_fails_in_a_forked_child_and_goes_on_in_the_parent(graph):
    rows = iter(graph.query("edge(a, b), edge(c, d)"))
    next(rows)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(20)
            with pytest.raises(quadrille.QueryError, match="forked"):
                list(rows)
            del rows
            os._exit(graph.query("edge(a, b)", limit=3).count())
        finally:
            os._exit(1)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 3
    assert len(list(itertools.islice(rows, 100_000))) == 100_000


def test_an_index_is_declared_listed_and_used(tmp_path):
    ids = range(20_000)
    names = {"name": [f"n{i * 7919 % 20_000}" for i in ids], "email": [f"{i}@x" for i in ids]}
    sources, layouts = {"account": pa.table({"id": ids, **names})}, {"account": "id"}
    plain = quadrille.build(tmp_path / "a.qdr", sources, layouts=layouts)
    indexes = {"account": ["email", "name"]}
    indexed = quadrille.build(tmp_path / "b.qdr", sources, layouts=layouts, indexes=indexes)
    assert plain.relations()["account"]["indexes"] == []
    assert sorted(indexed.relations()["account"]["indexes"]) == ["email", "name"]
    before, after = (
        db.query("SELECT id FROM account WHERE email = '7@x'") for db in (plain, indexed)
    )
    assert before.fetchall() == after.fetchall() == [(7,)]
    assert "indexes={'account': ['email']} or layouts={'account': 'email'}" in before.explain()
    assert "account#email" in after.explain()
    with pytest.raises(quadrille.InputError, match="emial"):
        quadrille.build(tmp_path / "c.qdr", sources, indexes={"account": ["emial"]})


def test_lists_reach_python_as_lists(tmp_path):
    columns = {
        "ints": [[1, None, 3], [], None],
        "words": [["é", ""], None, [None]],
        "days": [[dt.date(2024, 2, 29)], [], None],
        "utc": [[dt.datetime(2024, 2, 29, tzinfo=dt.timezone.utc)], [], None],
        "prices": [[decimal.Decimal("1.25")], [], None],
    }
    table = pa.table({"id": range(3), **columns})
    database = quadrille.build(tmp_path / "t.qdr", {"t": table}, layouts={"t": "id"})
    result = database.query("SELECT * FROM t ORDER BY id")
    rows = [tuple(row.values()) for row in table.to_pylist()]
    assert result.fetchall() == list(result) == result.to_polars().rows() == rows
    assert result.to_arrow().to_pylist() == table.to_pylist()
    assert list(result.to_pandas()["words"][0]) == ["é", ""]
    assert database.query("SELECT array_agg(id ORDER BY id) FROM t").fetchone() == ([0, 1, 2],)


def test_a_parameter_that_is_shown_keeps_its_type(graph):
    zone = dt.timezone(dt.timedelta(hours=2))
    noon = dt.datetime(2024, 2, 29, 12)
    for value in [noon, noon.replace(tzinfo=zone), noon.date(), uuid.UUID(int=7), "text"]:
        assert graph.query("SELECT ?", [value]).fetchall() == [(value,)]
        assert graph.query("SELECT $1 = $1", [value]).fetchall() == [(True,)]
    same = "SELECT count(*) FROM (VALUES ('00000000-0000-0000-0000-000000000007')) t(k) WHERE k = ?"
    assert graph.query(same, [uuid.UUID(int=7)]).fetchall() == [(1,)]
