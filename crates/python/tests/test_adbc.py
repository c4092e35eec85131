"""The ADBC driver, through Apache Arrow's driver manager."""

import datetime as dt
import decimal
import threading
import uuid

import adbc_driver_manager as manager
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from adbc_driver_manager import AdbcStatusCode as Status
from adbc_driver_manager import dbapi

import quadrille

TYPED = pa.table(
    {
        "id": [1, 2],
        "flag": [True, None],
        "wide": pa.array([2**64 - 1, None], pa.uint64()),
        "ratio": [0.1, None],
        "price": pa.array([decimal.Decimal("-1.10"), None], pa.decimal128(15, 2)),
        "day": [dt.date(2024, 2, 29), None],
        "nanos": pa.array([1_700_000_000_000_000_123, None], pa.timestamp("ns", "UTC")),
        "clock": pa.array([123, None], pa.time64("ns")),
        "span": [dt.timedelta(1, 2), None],
        "name": ["é\0", None],
        "blob": [b"\xff", None],
        "uuid": pa.array([uuid.UUID(int=5).bytes, None], pa.uuid()),
    }
)


@pytest.fixture(scope="module")
def path(edges, tmp_path_factory):
    folder = tmp_path_factory.mktemp("adbc")
    (folder / "rdf.ttl").write_text('<a:ada> <a:name> "Ada" . <a:bo> <a:name> "Bo" .')
    sources = {"edge": edges, "typed": TYPED, "rdf": folder / "rdf.ttl"}
    return quadrille.build(folder / "all.qdr", sources, layouts={"typed": "id"}).path


@pytest.fixture
def connection(driver, path):
    with dbapi.connect(driver=str(driver), db_kwargs={"uri": str(path)}) as connection:
        yield connection


@pytest.fixture
def cursor(connection):
    with connection.cursor() as cursor:
        yield cursor


def failure(work, *arguments, **options):
    with pytest.raises(manager.Error) as caught:
        work(*arguments, **options)
    return caught.value.status_code, str(caught.value)


def test_every_type_comes_out_and_binds(cursor):
    assert cursor.execute("SELECT * FROM typed ORDER BY id").fetch_arrow_table().equals(TYPED)
    for name in TYPED.column_names[1:]:
        cursor.execute(f'SELECT id FROM typed WHERE "{name}" = ?', TYPED.select([name]))
        assert cursor.fetchall() == [(1,)], name


def test_pandas_and_polars_read_through_it(connection, edges):
    text = "SELECT * FROM edge ORDER BY src, dst"
    expected = edges.sort_values(["src", "dst"], ignore_index=True)
    pd.testing.assert_frame_equal(pd.read_sql(text, connection), expected)
    pd.testing.assert_frame_equal(pl.read_database(text, connection).to_pandas(), expected)
    assert len(pd.read_sql_table("edge", connection)) == len(edges)


def test_parameters_bind_by_place_by_name_and_as_lists(cursor, edges):
    assert cursor.execute("SELECT $2 - $1", (1, 10)).fetchall() == [(9,)]
    assert cursor.execute("SELECT $a - $b", {"b": 1, "a": 10}).fetchall() == [(9,)]
    assert cursor.execute("SELECT $a - $b", (1, 10)).fetchall() == [(-9,)]
    cursor.execute("SELECT count(*) FROM edge WHERE src IN $ids", ([1, 5, 999],))
    assert cursor.fetchall() == [(edges.src.isin([1, 5]).sum(),)]
    cursor.execute("SELECT ?who { ?who <a:name> ?name }", {"name": "Bo"})
    assert cursor.fetchall() == [("<a:bo>",)]
    assert cursor.execute("SELECT ARRAY[?, 2]", (1,)).fetchall() == [([1, 2],)]
    assert "2 parameters, and 1" in failure(cursor.execute, "SELECT ?, ?", (1,))[1]
    assert "no value" in failure(cursor.execute, "SELECT ?, ?")[1]
    assert "not supported" in failure(cursor.execute, "SELECT ?", ({"a": 1},))[1]


def test_a_stream_of_parameters_runs_the_query_for_each_row_in_turn(cursor, edges):
    text, sources = "SELECT src, dst FROM edge WHERE src = ? ORDER BY dst", [*range(450, -1, -3), 3]
    cursor.execute(text, pa.table({"src": sources}).to_reader(max_chunksize=7))
    batches = list(cursor.fetch_record_batch())
    expected = pd.concat([edges[edges.src == src].sort_values("dst") for src in sources])
    assert pa.Table.from_batches(batches).to_pandas().equals(expected.reset_index(drop=True))
    assert len(batches) < 10
    none = cursor.execute(text, pa.table({"src": pa.array([], pa.int64())})).fetch_arrow_table()
    assert (none.num_rows, none.column_names) == (0, ["src", "dst"])


@pytest.mark.parametrize(
    "values",
    [[None, 1, None, 2], [None, 0.5], [decimal.Decimal("1.5"), decimal.Decimal("100.25"), None]],
)
def test_a_column_that_shows_a_parameter_has_one_type(cursor, values):
    assert cursor.execute("SELECT ?", pa.table({"v": values})).fetchall() == [(v,) for v in values]


def test_schemas_are_known_before_a_run(cursor):
    text = "SELECT name, price FROM typed WHERE day = ? AND id < ? AND price > ?"
    assert cursor.adbc_prepare(text).types[:2] == [pa.date32(), pa.int64()]
    assert cursor.adbc_execute_schema(text) == TYPED.select(["name", "price"]).schema


def test_asking_for_the_schema_leaves_the_parameters_bound(cursor):
    instants = pa.array([1, 2], pa.timestamp("us", "UTC"))
    statement = cursor.adbc_statement
    statement.set_sql_query("SELECT ? AS v")
    statement.bind_stream(pa.Table.from_batches(pa.table({"v": instants}).to_batches(1)))
    assert pa.schema(statement.execute_schema()).types == [instants.type]
    answer = pa.RecordBatchReader.from_stream(statement.execute_query()[0]).read_all()
    assert answer["v"].to_pylist() == instants.to_pylist()


def test_a_huge_answer_streams_until_it_is_cancelled(cursor):
    reader = cursor.execute("edge(a, b), edge(c, d), edge(e, f)").fetch_record_batch()
    assert all(reader.read_next_batch().num_rows for _ in range(3))
    cursor.adbc_cancel()
    with pytest.raises(Exception, match="cancelled"):
        reader.read_next_batch()


@pytest.mark.parametrize("whose", ["connection", "cursor"])
def test_cancelling_stops_the_query_and_no_later_one(connection, cursor, endless, whose):
    cancel, done = (
        {"connection": connection, "cursor": cursor}[whose].adbc_cancel,
        threading.Event(),
    )

    def cancel_until_done():
        while not done.wait(0.05):
            cancel()

    (thread := threading.Thread(target=cancel_until_done)).start()
    try:
        assert failure(cursor.execute, f"q(count()) :- {endless}.")[0] == Status.CANCELLED
    finally:
        done.set()
        thread.join()
    assert cursor.execute("SELECT 1").fetchall() == [(1,)]


def test_options_pass_down_and_take_effect(driver, path, endless):
    options = {"uri": str(path), "adbc.quadrille.timeout": "0.05", "adbc.quadrille.threads": "1"}
    with dbapi.connect(driver=str(driver), db_kwargs=options) as connection:
        with connection.cursor() as cursor:
            statement = cursor.adbc_statement
            assert statement.get_option_int("adbc.quadrille.threads") == 1
            assert failure(cursor.execute, f"q(count()) :- {endless}.")[0] == Status.TIMEOUT
            statement.set_options(**{"adbc.quadrille.timeout": 0, "adbc.quadrille.memory": 1})
            assert "64 KiB" in failure(cursor.execute, "SELECT 1")[1]
            statement.set_options(**{"adbc.quadrille.memory": 1 << 20})
            assert cursor.execute("SELECT 1").fetchall() == [(1,)]
            statement.set_options(**{"adbc.quadrille.language": "rules"})
            assert failure(cursor.execute, "SELECT 1")[0] == Status.INVALID_ARGUMENT
            for key, value, status in [
                ("adbc.quadrille.threads", "many", Status.INVALID_ARGUMENT),
                ("adbc.quadrille.timeout", -1, Status.INVALID_ARGUMENT),
                ("adbc.quadrille.language", "cobol", Status.INVALID_ARGUMENT),
                ("adbc.quadrille.memroy", 1, Status.NOT_IMPLEMENTED),
            ]:
                assert failure(statement.set_options, **{key: value})[0] == status


def test_it_is_read_only_and_says_so(connection, cursor):
    assert connection.adbc_connection.get_option("adbc.connection.readonly") == "true"
    writable = {"adbc.connection.readonly": "false"}
    assert "read-only" in failure(connection.adbc_connection.set_options, **writable)[1]
    assert "read-only" in failure(cursor.adbc_ingest, "new", TYPED)[1]
    assert "only a query" in failure(cursor.execute, "DELETE FROM edge")[1]
    assert (
        "only a query" in failure(cursor.executemany, "INSERT INTO edge VALUES (?, ?)", [(1, 2)])[1]
    )
    connection.commit()
    connection.rollback()


def test_a_database_that_cannot_be_opened_has_a_status(driver, path):
    for options, status in [
        ({}, Status.INVALID_ARGUMENT),
        ({"uri": f"{path}.missing"}, Status.NOT_FOUND),
        ({"uri": __file__}, Status.INVALID_DATA),
    ]:
        assert failure(dbapi.connect, driver=str(driver), db_kwargs=options)[0] == status


def test_the_catalog_lists_tables_and_columns(connection):
    def objects(**options):
        table = connection.adbc_get_objects(**options).read_all()
        table.validate(full=True)
        return table.to_pylist()

    def tables(**options):
        found = objects(**options)[0]["catalog_db_schemas"][0]["db_schema_tables"]
        return {table["table_name"]: table["table_columns"] for table in found}

    assert objects(depth="catalogs") == [{"catalog_name": "quadrille", "catalog_db_schemas": None}]
    assert objects(depth="db_schemas")[0]["catalog_db_schemas"][0]["db_schema_tables"] is None
    assert objects(catalog_filter="other") == []
    assert objects(db_schema_filter="other")[0]["catalog_db_schemas"] == []
    assert tables(depth="tables") == {"edge": None, "rdf": None, "typed": None}
    for pattern, names in [("%d%e", ["edge"]), ("_d%", ["edge", "rdf"]), ("edg", []), ("", [])]:
        assert list(tables(table_name_filter=pattern)) == names
    assert tables(table_types_filter=["view"]) == {}
    [price] = tables(column_name_filter="pr%", table_types_filter=["table"])["typed"]
    keys = ["column_name", "ordinal_position", "xdbc_column_size", "xdbc_decimal_digits"]
    assert [price[key] for key in keys] == ["price", 5, 15, 2]
    assert connection.adbc_current_db_schema == "public"
    assert connection.adbc_get_table_schema("typed", db_schema_filter="public") == TYPED.schema
    assert failure(connection.adbc_get_table_schema, "tpyed")[0] == Status.NOT_FOUND
    assert connection.adbc_get_table_types() == ["table"]


def test_it_describes_itself_and_counts_rows(connection, edges):
    info = connection.adbc_get_info()
    assert (info["vendor_name"], info["vendor_version"]) == ("Quadrille", quadrille.__version__)
    assert info["driver_adbc_version"] == 1_001_000
    [catalog] = connection.adbc_get_statistics().read_all().to_pylist()
    found = catalog["catalog_db_schemas"][0]["db_schema_statistics"]
    counts = {row["table_name"]: row["statistic_value"] for row in found}
    assert counts == {"edge": len(edges), "rdf": 2, "typed": 2}


def test_values_go_to_the_names_in_the_order_of_the_text(cursor):
    text = "SELECT $shown + 0 FROM (VALUES (7)) t(k) WHERE k = $key"
    assert cursor.execute(text, [1000, 7]).fetchall() == [(1000,)]


def test_a_first_batch_of_nulls_leaves_a_parameter_its_type(cursor):
    batches = [pa.record_batch([pa.array([value], pa.int64())], ["1"]) for value in (None, 3)]
    assert cursor.execute("SELECT ?", pa.Table.from_batches(batches)).fetchall() == [(None,), (3,)]
