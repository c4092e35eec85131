"""The graphs: read from the public data, or generated from fixed seeds."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from . import patterns
from .bench import Bench
from .patterns import Pattern

Edges = npt.NDArray[np.int64]

# As edges between variables; the last ones are cyclic.
SHAPES = ["ab bc", "ab bc cd", "ab ac ad", "ba ca da", "ba ca ad ae", "ab bc ac", "ab bc ad dc"]


def distinct(edges: Edges) -> Edges:
    packed = np.sort(edges[:, 0] << 32 | edges[:, 1])
    packed = packed[np.append(True, packed[1:] != packed[:-1])]
    return np.stack([packed >> 32, packed & 0xFFFFFFFF], axis=1)


def uniform(edges: int, degree: int = 8, seed: int = 1) -> Edges:
    return distinct(np.random.default_rng(seed).integers(0, edges // degree, (edges, 2)))


def rmat(edges: int, degree: int = 16, seed: int = 2) -> Edges:
    """With the Graph 500 quadrant weights."""
    generator = np.random.default_rng(seed)
    pairs = np.zeros((edges, 2), np.int64)
    for _ in range((edges // degree - 1).bit_length()):
        quadrant = np.searchsorted([0.57, 0.76, 0.95], generator.random(edges))
        pairs = pairs << 1 | np.stack([quadrant >> 1, quadrant & 1], axis=1)
    return distinct(pairs)


def undirected(edges: Edges) -> Edges:
    """Each edge once, from its lesser end."""
    return distinct(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1))


def shuffled(edges: Edges, seed: int = 3) -> Edges:
    """The same graph with its ids dealt out anew."""
    ids, places = np.unique(edges, return_inverse=True)
    return distinct(np.random.default_rng(seed).permutation(ids)[places].reshape(-1, 2))


def table(edges: Edges) -> pa.Table:
    return pa.table({"a": edges[:, 0].astype(np.int32), "b": edges[:, 1].astype(np.int32)})


@dataclass(frozen=True)
class Graph:
    """Edges `(a, b)` as Parquet, and as the relation `e` of a database."""

    parquet: Path
    database: Path

    def edges(self) -> Edges:
        columns = pyarrow.parquet.read_table(self.parquet).columns
        return np.stack([column.to_numpy() for column in columns], axis=1, dtype=np.int64)

    def __len__(self) -> int:
        return int(pyarrow.parquet.read_metadata(self.parquet).num_rows)

    def delete(self) -> None:
        self.parquet.unlink()
        self.database.unlink()


def stored(bench: Bench, name: str, make: Callable[[], Edges]) -> Graph:
    """Makes a graph, unless there is one of that name."""
    parquet = bench.work / f"{name}.parquet"
    if not parquet.exists():
        pyarrow.parquet.write_table(table(make()), parquet)
    return Graph(parquet, bench.load(name, {"e": parquet}))


def stored_uniform(bench: Bench, edges: int) -> Graph:
    """A uniform graph that has about so many `edges` at scale 1."""
    return stored(bench, f"uniform-{edges}", lambda: uniform(bench.scaled(edges)))


def snap_file(bench: Bench, name: str) -> Path:
    (path,) = bench.public("data/snap").glob(f"{name}.*")
    return path


def read_edges(path: Path) -> Edges:
    """The distinct edges of a list, sorted. It may be compressed."""
    lines = pa.input_stream(str(path), compression="detect").read().decode().splitlines()
    return distinct(np.loadtxt(lines, dtype=np.int64, ndmin=2))


@dataclass(frozen=True)
class KnowledgeGraph:
    """The files of many binary relations, light patterns over them, and heavy ones."""

    files: list[Path]
    light: list[Pattern]
    heavy: list[Pattern]

    def load(self, bench: Bench) -> Path:
        return bench.load("wikidata", self.files)


def relation_name(file: Path) -> str:
    return file.name.split(".")[0]


@cache
def knowledge_graph(bench: Bench) -> KnowledgeGraph:
    """Wikidata, or a generated graph in its place."""
    if bench.folder:
        return KnowledgeGraph(
            sorted(bench.public("data/wikidata").iterdir()),
            patterns.read(bench.public("workloads/wikidata.tsv")),
            patterns.read(bench.public("workloads/wikidata-heavy.tsv")),
        )
    files = [bench.work / f"P{index}.tsv" for index in range(24)]
    for index, path in enumerate(files):
        rows = bench.scaled(50_000 << index % 6)
        edges = uniform(rows, 1, index) if index % 2 else rmat(rows, 1, index)
        options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t")
        pyarrow.csv.write_csv(table(edges), path, options)
    chooser = random.Random(4)

    def draw(name: str, names: list[str]) -> list[Pattern]:
        drawn = []
        for index, shape in enumerate(SHAPES * 3):
            atoms = [f"{chooser.choice(names)}({pair[0]}, {pair[1]})" for pair in shape.split()]
            drawn.append(Pattern(f"{name}-{index}", ", ".join(atoms)))
        return drawn

    names = [path.stem for path in files]
    return KnowledgeGraph(files, draw("light", names[1::2]), draw("heavy", names[::2]))


@cache
def small_graphs(bench: Bench) -> dict[str, tuple[Edges, list[Pattern]]]:
    """SNAP's graphs, or generated ones in their place, each with its patterns on `e`."""
    if not bench.folder:
        made = {"uniform": uniform(100_000, 20), "r-mat": rmat(50_000)}
        shapes = patterns.GRAPH_SHAPES
        return {
            graph: (edges, [patterns.of_edges(f"{graph}-{name}", *rest) for name, *rest in shapes])
            for graph, edges in made.items()
        }
    workload = patterns.read(bench.public("workloads/snap.tsv"))
    return {
        graph: (read_edges(snap_file(bench, graph)), [p for p in workload if p.graph == graph])
        for graph in dict.fromkeys(pattern.graph for pattern in workload)
    }
