"""WITH RECURSIVE beside DuckDB, and keeping what it derives."""

from collections import Counter

import duckdb
import pyarrow as pa
import pytest

import quadrille

PARTS = pa.table(
    {
        "id": range(40),
        "parent": [None] + [number // 3 for number in range(39)],
        "name": [f"p{number % 11}" for number in range(40)],
        "share": [number / 4 for number in range(40)],
    }
)
EDGES = pa.table(
    {
        "a": [number % 17 for number in range(30)],
        "b": [number * number % 19 for number in range(30)],
    }
)

ROOT = "SELECT id, name, 0 FROM part WHERE parent IS NULL"
TABLES = [
    f"{ROOT} UNION ALL SELECT id, y || '/' || name, z + 1 FROM t JOIN part ON parent = x",
    f"{ROOT} UNION SELECT id, name, z FROM t LEFT JOIN part ON parent = x AND id % 2 = 1",
    f"{ROOT} UNION ALL SELECT DISTINCT id % 5, y, z + 1 FROM t, part WHERE parent = x AND z < 4",
    f"{ROOT} UNION ALL SELECT id, name, 1 FROM part",
    "SELECT id, name, share FROM part UNION ALL SELECT parent, y, z * share"
    " FROM t, part WHERE id = x",
    "SELECT a, b, 1 FROM edge UNION ALL SELECT x, b, z + 1 FROM t, edge WHERE y = a AND z < 5",
    "SELECT a, b, a FROM edge UNION SELECT x, b, z FROM t, edge WHERE y = a OR y = b + 1",
    "SELECT 1, 1, 1 UNION ALL SELECT x + 1, z, y + z FROM t WHERE x < 40",
    "SELECT 1, 0, 0 UNION ALL SELECT 1, 0, 0 UNION ALL SELECT x + 1, y, z FROM t, edge WHERE a = x",
    "SELECT 1, 0, 0 UNION SELECT b, (SELECT count(*) FROM edge WHERE a = x), z"
    " FROM t, edge WHERE a = x",
    "SELECT 1, 0, 0 UNION SELECT b, y, z"
    " FROM t, edge WHERE a = x AND b NOT IN (SELECT max(b) FROM edge)",
    "SELECT 1, 0, 0 UNION (SELECT b, 1, z FROM (SELECT DISTINCT x, z"
    " FROM t) s, edge WHERE a = x + 1)",
]
READERS = [
    "SELECT * FROM t",
    "SELECT * FROM t WHERE x = 1",
    "SELECT * FROM t WHERE x < 3",
    "SELECT * FROM t WHERE x % 7 = 1 AND z BETWEEN 1 AND 2",
    "SELECT * FROM t WHERE z BETWEEN 1 AND 2",
    "SELECT * FROM t WHERE x IN (SELECT id FROM part WHERE name = 'p3')",
    "SELECT * FROM t JOIN (SELECT b FROM edge ORDER BY b, a LIMIT 3) s ON x = b",
    "SELECT * FROM t, edge, part WHERE z = a AND b = 4 AND x = id AND share > 9",
    "SELECT * FROM edge WHERE b < 2 AND NOT EXISTS (SELECT 1 FROM t WHERE x = a AND x > 14)",
    "SELECT y, count(*), max(z) FROM t GROUP BY y",
    "SELECT l.x, count(*) FROM t l JOIN t r USING (y) GROUP BY 1",
    "SELECT a, (SELECT count(*) FROM t WHERE x = a)"
    " FROM edge WHERE b NOT IN (SELECT x FROM t WHERE x > 9)",
]


@pytest.mark.parametrize("table", TABLES)
def test_recursive_tables_are_duckdb_s(tmp_path, table):
    frames = {"part": PARTS, "edge": EDGES}
    database = quadrille.build(tmp_path / "r.qdr", frames, layouts={"part": "(id,parent)"})
    duck = duckdb.connect()
    for name, frame in frames.items():
        duck.register(name, frame)
    for reader in READERS:
        sql = f"WITH RECURSIVE t(x, y, z) AS ({table}) {reader}"
        expected = Counter(duck.execute(sql).fetchall())
        for memory in (1 << 17, None):
            assert Counter(database.query(sql, memory=memory).fetchall()) == expected, sql


def test_an_answer_becomes_a_relation(tmp_path, graph):
    numbers = graph.query("n(0). n(x + 1) :- n(x), x < 9.")
    assert quadrille.build(tmp_path / "n.qdr", {"n": numbers}).query("n(x)").count() == 10
    with pytest.raises(quadrille.QueryError, match="may never end"):
        graph.query("n(0). n(x + 1) :- n(x).", recursion_limit=1 << 16).count()
