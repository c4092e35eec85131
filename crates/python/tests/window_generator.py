"""Seeded tables with many nulls and ties, and windows, grouping sets, statistics, lists and ASOF
joins on them that mean the same in Quadrille and in DuckDB."""

import datetime as dt
import random
import re
from decimal import Decimal
from typing import Any

import pyarrow as pa

DAYS = [dt.date(2024, 1, 1) + dt.timedelta(days) for days in (0, 1, 2, 5, 30, 31, 59, 60)]
WORDS = ["", "a", "b", "é", "a long word that starts alike", "a long word that ends otherwise"]
# A column's type is the first letter of its name, as in `sql_generator`. `l` is a list.
POOLS: dict[str, tuple[pa.DataType, list[Any]]] = {
    "i": (pa.int64(), [-3, 0, 1, 2, 3, 7]),
    "n": (pa.decimal128(6, 2), [Decimal(quarters) / 4 for quarters in (-6, 0, 1, 4, 8, 10)]),
    "f": (pa.float64(), [-0.5, 0.0, 1.0, 2.25, 99.1]),
    "s": (pa.string(), WORDS),
    "d": (pa.date32(), DAYS),
    "l": (pa.list_(pa.int64()), [[], [1], [10], [1, 2, 3], [3, None, 3], [2, 1]]),
}
COLUMNS = ["i1", "i2", "n1", "f1", "s1", "d1", "l1"]

# `{i}` is a column of that type, and `{any}` any value. Other names are those of other rules.
# An order that ends with `id` has no ties.
RULES = {
    "i": ["i1", "i2", "i1", "i2", "i1 + i2", "id % 4"],
    "n": ["n1"],
    "f": ["f1"],
    "s": ["s1", "s1", "upper(s1)"],
    "d": ["d1"],
    "l": ["l1", "l1", "{some} || ARRAY[i1, 2]", "ARRAY[i1, i2]", "l1[2:3]", "list_sort(l1)"],
    # DuckDB and PostgreSQL differ on lists that are null.
    "some": ["coalesce(l1, ARRAY[i2])"],
    "any": ["{i}", "{i}", "{n}", "{f}", "{s}", "{d}", "l1"],
    "column": COLUMNS[:-1],
    "count": ["0", "1", "1", "2", "3", "40", "1500"],
    "test": ["{i} > 1", "{s} <> 'a'", "{d} IS NULL", "id < 0", "{i} = 2"],
    "way": ["", " DESC NULLS LAST", " NULLS FIRST", " DESC NULLS FIRST"],
    "keys": ["{any}{way}", "{any}{way}, {any}{way}"],
    "partition": ["", "PARTITION BY {any}", "PARTITION BY {any}", "PARTITION BY {any}, {any}"],
    "exclude": ["", "", "", " EXCLUDE CURRENT ROW", " EXCLUDE GROUP", " EXCLUDE TIES"],
    "bounds": [
        "UNBOUNDED PRECEDING", "{count} PRECEDING", "CURRENT ROW",
        "BETWEEN {count} PRECEDING AND {count} FOLLOWING",
        "BETWEEN {count} PRECEDING AND {count} PRECEDING",
        "BETWEEN {count} FOLLOWING AND {count} FOLLOWING",
        "BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
        "BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
    ],
    "rows": ["{partition} ORDER BY {keys}, id ROWS {bounds}{exclude}", "{partition} ORDER BY id"],
    "frame": [
        "{rows}", "{rows}", "{partition}", "{partition} ORDER BY {keys}",
        "{partition} ORDER BY {keys} GROUPS {bounds}{exclude}",
        "{partition} ORDER BY {i}{way} RANGE {bounds}{exclude}",
        "{partition} ORDER BY n1{way} RANGE BETWEEN 0.75 PRECEDING AND 1 FOLLOWING{exclude}",
        "{partition} ORDER BY d1{way} RANGE INTERVAL '1 month' PRECEDING",
    ],
    "filter": ["", "", "", " FILTER (WHERE {test})"],
    "aggregate": [
        "count(*)", "count({any})", "sum({i})", "sum({n})", "sum({f})", "avg({i})", "min({any})",
        "max({any})", "bool_or({test})", "var_samp({i})", "covar_pop({f}, {i})", "median({i})",
        "median({n})", "quantile_disc({column}, 0.3)", "quantile_cont({f}, 0.9)",
        "count(DISTINCT {column})", "regr_count({i}, {f})", "regr_avgx({i}, {f})",
        "arg_max({s}, id)", "arg_min({n}, -id)",
    ],
    "rank": ["rank()", "dense_rank()", "percent_rank()", "cume_dist()"],
    "nulls": ["", "", " IGNORE NULLS"],
    "window": [
        "{aggregate}{filter} OVER ({frame})", "{aggregate}{filter} OVER ({frame})",
        "{aggregate}{filter} OVER ({frame})", "{rank} OVER ({partition} ORDER BY {keys})",
        "row_number() OVER ({rows})", "ntile(3) OVER ({rows})", "lag({any}{nulls}) OVER ({rows})",
        "lead({i}, {count}, -1) OVER ({rows})", "lag({s}, 2 - id % 5) OVER ({rows})",
        "first_value({any}{nulls}) OVER ({rows})", "last_value({any}{nulls}) OVER ({rows})",
        "nth_value({any}, 2) OVER ({rows})", "sum(DISTINCT {i}) OVER ({partition})",
        "array_agg({column}) OVER ({partition} ORDER BY id ROWS 2 PRECEDING)",
        "string_agg(s1, '-') OVER ({partition} ORDER BY id ROWS 3 PRECEDING)",
    ],
    "total": [
        "{aggregate}{filter}", "{aggregate}{filter}", "{aggregate}{filter}",
        "array_agg({column} ORDER BY id DESC)", "string_agg(s1, ',' ORDER BY {keys}, id)",
        "count(DISTINCT ({i}, {s}))", "percentile_disc(0.5) WITHIN GROUP (ORDER BY {column})",
    ],
    "sets": [
        "ROLLUP (i1, s1)", "CUBE (i1, s1)", "i1, ROLLUP (s1, d1)", "ROLLUP ((i1, s1), i2)",
        "GROUPING SETS ((i1), (s1), ())", "GROUPING SETS ((i1, s1), (i1, s1), (s1))", "i1, s1",
    ],
    # DuckDB counts a negative place from the end, and says that an empty list has no null.
    "element": [
        "({l})[abs({i})]", "len({l})", "{l}", "{i} = ANY({some})", "{i} > ALL({some})",
        "{l} < {l}", "array_position({l}, 3)", "list_contains({l}, coalesce({i}, 1))",
        "string_split({s}, ' ')",
    ],
    "where": ["", "", " WHERE {test}"],
    "near": [">=", ">", "<=", "<"],
    "within": ["", "", "u.i2 = t.i1 AND", "t.s1 = u.s1 AND u.id % 3 = 0 AND", "u.i1 < t.i2 AND"],
    "bound": [f"{{extreme}}(u.{key}) FROM t u WHERE {{within}} u.{key} {{near}} t.{key}"
              for key in ("id", "n1", "f1", "s1", "d1")],
    "extreme": ["min", "max"],
    "query": [
        "SELECT id, (SELECT {bound}) FROM t WHERE id < 200",
        "SELECT id, (SELECT u.i1 - t.i2 FROM t u WHERE {within} t.id {near} u.id"
        " ORDER BY u.id{way} LIMIT 1) FROM t WHERE id < 200",
        "SELECT id, {window} FROM t{where}", "SELECT id, {window} FROM t{where}",
        "SELECT id, {window}, {window}, {window} FROM t",
        "SELECT * FROM (SELECT i1, i2, {aggregate} OVER (PARTITION BY i1) AS w FROM t)"
        " WHERE i1 > 0",
        "SELECT id FROM t QUALIFY rank() OVER ({partition} ORDER BY {keys}) <= {count}",
        "SELECT id FROM t QUALIFY row_number() OVER ({rows}) = 2",
        "SELECT DISTINCT ON (s1) s1, id FROM t{where} ORDER BY s1, {keys}, id",
        "SELECT id, (SELECT max(r) FROM (SELECT rank() OVER (ORDER BY u.n1) AS r FROM t u"
        " WHERE u.i1 = t.i2)) FROM t",
        "SELECT i1, s1, grouping(s1, i1), {total}, {total} FROM t{where} GROUP BY {sets}",
        "SELECT i1, s1, {total} FROM t GROUP BY {sets} HAVING i1 IS NULL OR count(*) > 2",
        "SELECT i1, sum(sum(i2)) OVER (PARTITION BY grouping(i1) ORDER BY i1) FROM t"
        " GROUP BY {sets}",
        "SELECT {total}, {total} FROM t{where}",
        "SELECT id, {element}, {element} FROM t{where}",
        "SELECT id, e FROM t, unnest({l}) u(e){where}",
        "SELECT unnest({l}), id FROM t",
        "SELECT id, sum(g) FROM t, generate_series(i1, i2) u(g) GROUP BY id",
        "SELECT a.id, b.{column} FROM t a ASOF JOIN (SELECT id AS k, * FROM t WHERE id % 3 = 0) b"
        " ON a.s1 = b.s1 AND a.i1 * 5 {near} b.k",
        "SELECT a.id, b.d1 FROM t a ASOF LEFT JOIN t b ON a.i1 = b.i2 AND a.d1 {near} b.d1",
        "SELECT a.id, b.s1 FROM t a ASOF LEFT JOIN t b ON a.s1 {near} b.s1",
    ],
}  # fmt: skip


def tables(seed: int) -> tuple[dict[str, pa.Table], dict[str, str]]:
    """One table, which is large enough for several batches under some seeds, and its layout."""
    rng = random.Random(seed)
    rows = 2500 if seed % 3 == 2 else rng.randint(1, 40)
    columns = {"id": pa.array(range(rows), pa.int64())}
    for name in COLUMNS:
        kind, pool = POOLS[name[0]]
        columns[name] = pa.array(rng.choices([*pool, None], k=rows), kind)
    layout = rng.choice(["id", "i1,s1,d1,id", "(id,i1,i2,n1,f1,s1,d1,l1)"])
    return {"t": pa.table(columns)}, {"t": layout}


def query(seed: int) -> str:
    rng = random.Random(seed)

    def filled(form: str) -> str:
        return re.sub(r"\{(\w+)\}", lambda name: filled(rng.choice(RULES[name[1]])), form)

    return filled("{query}")
