"""Generated SQL against SQLite and DuckDB."""

import random
import sqlite3
from collections import Counter

import duckdb
import pyarrow as pa
import pytest

import quadrille

# Columns that start with `s` are text.
TABLES = {"t": ["a", "b"], "u": ["a", "c", "s"], "v": ["b", "s"], "w": ["d"]}
WORDS = ["", "Oslo", "oslo", "it's", "é"]


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.tables = dict(TABLES)
        self.aliases = 0
        self.params = []

    def chance(self, odds):
        return self.random.random() < odds

    def constant(self, text):
        value = self.random.choice(WORDS) if text else self.random.randrange(-1, 6)
        if self.chance(0.05):
            return "NULL"
        if self.chance(0.15):
            self.params.append(value)
            return f"${len(self.params)}"
        return "'" + value.replace("'", "''") + "'" if text else str(value)

    def like(self, column, columns):
        return self.random.choice(
            [other for other in columns if (".s" in other) == (".s" in column)]
        )

    def condition(self, columns, depth):
        column = self.random.choice(columns)
        text, negated = ".s" in column, self.random.choice(["", "NOT "])
        match self.random.randrange(10 if depth else 6):
            case 0 | 1 | 2:
                other = self.like(column, columns) if self.chance(0.6) else self.constant(text)
                return (
                    f"{column} {self.random.choice(['=', '=', '<>', '<', '<=', '>', '>='])} {other}"
                )
            case 3:
                return f"{column} {negated}BETWEEN {self.constant(text)} AND {self.constant(text)}"
            case 4:
                values = [self.constant(text) for _ in range(self.random.randint(1, 6))]
                return f"{column} {negated}IN ({', '.join(values)})"
            case 5:
                return f"{column} IS {negated}NULL"
            case 6 | 7:
                parts = [self.condition(columns, depth - 1) for _ in range(2)]
                return f"{negated}({self.random.choice([' AND ', ' OR ', ' OR ']).join(parts)})"
        source, inner = self.source(self.random.choice([1, 1, 2]))
        tie = f"{inner[0]} {self.random.choice('===<')} {self.like(inner[0], columns + inner)}"
        more = f" AND {self.condition(inner + columns, depth - 1)}" if self.chance(0.5) else ""
        return f"{negated}EXISTS (SELECT 1 FROM {source} WHERE {tie}{more})"

    def source(self, count):
        text, columns = "", []
        for index in range(count):
            self.aliases += 1
            table, alias = self.random.choice(list(self.tables)), f"x{self.aliases}"
            own = [f"{alias}.{column}" for column in self.tables[table]]
            shared = [c for c in self.tables[table] if any(o.endswith(f".{c}") for o in columns)]
            named = f"{table.upper() if self.chance(0.2) else table} {alias}"
            if not index:
                text = named
            elif shared and index == 1 and self.chance(0.4):
                text += f" JOIN {named} USING ({self.random.choice(shared)})"
            elif self.chance(0.7):
                text += f" JOIN {named} ON {own[0]} = {self.like(own[0], columns)}"
            else:
                text += f", {named}" if index == count - 1 else f" CROSS JOIN {named}"
            columns += own
        return text, columns

    def select(self, names, *, averages=False):
        """A block whose columns have these names, and so these types."""
        source, columns = self.source(self.random.choice([1, 2, 2, 3]))
        grouped, items, keys = self.chance(0.35), [], []
        for name in names:
            fitting = [column for column in columns if (".s" in column) == (name[0] == "s")]
            item = self.random.choice(fitting) if fitting else "'fixed'"
            if grouped and fitting and self.chance(0.6):
                numeric = ["sum({})", "count({})", "count(*)"] + ["avg({})"] * averages
                item = self.random.choice(
                    ["min({})", "max({})"] + numeric * (name[0] != "s")
                ).format(item)
            elif grouped and fitting:
                keys.append(item)
            items.append(f"{item} AS {name}")
        if grouped and self.chance(0.3):
            keys.append(self.random.choice(columns))
        where = f" WHERE {self.condition(columns, 2)}" if self.chance(0.8) else ""
        group = f" GROUP BY {', '.join(keys)}" if keys else ""
        distinct = "DISTINCT " * self.chance(0.25)
        return f"SELECT {distinct}{', '.join(items)} FROM {source}{where}{group}"

    def union(self, names, **options):
        if self.chance(0.7):
            return self.select(names, **options)
        text = self.select(names)
        for _ in range(self.random.randint(1, 2)):
            text += self.random.choice([" UNION ", " UNION ALL "]) + self.select(names)
        return text

    def query(self):
        common = []
        for index in range(self.random.choice([0, 0, 1, 2])):
            names = self.random.choice([["a"], ["b", "c"], ["a", "s"]])
            common.append(f"with{index} AS ({self.union(names)})")
            self.tables[f"with{index}"] = names
        names = self.random.choice([["p"], ["p", "q"], ["s1", "p", "q"]])
        text = f"WITH {', '.join(common)} " * bool(common) + self.union(names, averages=True)
        if ordered := self.chance(0.3):
            ways = ["ASC NULLS LAST", "DESC NULLS LAST", "ASC NULLS FIRST", "DESC NULLS FIRST"]
            shuffled = self.random.sample(names, len(names))
            keys = ", ".join(f"{name} {self.random.choice(ways)}" for name in shuffled)
            text += f" ORDER BY {keys} LIMIT {self.random.choice([0, 3, 1000])}"
        return text, {str(number): value for number, value in enumerate(self.params, 1)}, ordered


@pytest.mark.parametrize("seed", range(12))
def test_generated_queries_agree_with_sqlite_and_duckdb(seed, tmp_path):
    chooser = random.Random(seed)
    lite, duck, frames = sqlite3.connect(":memory:"), duckdb.connect(config={"threads": 1}), {}
    for name, columns in TABLES.items():
        pools = [[None, *(WORDS if column == "s" else range(5))] for column in columns]
        rows = list(
            dict.fromkeys(tuple(map(chooser.choice, pools)) for _ in range(chooser.randrange(14)))
        )
        schema = pa.schema(
            {column: pa.string() if column == "s" else pa.int64() for column in columns}
        )
        frames[name] = pa.Table.from_pylist(
            [dict(zip(columns, row, strict=True)) for row in rows], schema
        )
        duck.from_arrow(frames[name]).create(name)
        lite.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
        lite.executemany(f"INSERT INTO {name} VALUES ({', '.join('?' * len(columns))})", rows)
    database = quadrille.build(tmp_path / "t.qdr", frames, bit_order=["msb", "lsb"][seed % 3 == 0])

    answered = 0
    for number in range(150):
        text, params, ordered = Generator(seed * 1000 + number).query()
        shape = list if ordered else Counter
        expected = shape(lite.execute(text, params).fetchall())
        for strategy in ("auto", "lockstep"):
            result = database.query(text, params, strategy=strategy)
            assert shape(result.fetchall()) == expected, (text, params, strategy)
            assert result.count() == Counter(expected).total(), (text, params, strategy)
        if number % 5 == 0:
            assert shape(duck.execute(text, list(params.values())).fetchall()) == expected, text
        answered += bool(expected)
    assert answered > 30
