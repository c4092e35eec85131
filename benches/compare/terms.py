"""Whether two engines give the same rows of RDF terms."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import partial

from .answers import WrongAnswer

# Oxigraph sums single floats one by one, and so rounds at each step.
TOLERANCE = 1e-4
NUMERAL = r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?"
# Oxigraph respells numbers, and drops their subtypes.
TYPED_NUMBER = re.compile(rf'"({NUMERAL})"\^\^<http://www.w3.org/2001/XMLSchema#\w+>')
BARE_NUMBER = re.compile(f"({NUMERAL})")

Rows = Iterable[Iterable[object]]


def bare(term: str | None) -> str | None:
    """A term of N-Triples as ODBC gives it: with no brackets, quotes, type or language."""
    if term is None:
        return None
    text = term[1 : term.rindex('"' if term[0] == '"' else ">")]
    return text.replace("T", " ") if term.endswith("XMLSchema#dateTime>") else text


def comparable(rows: Rows, number: re.Pattern[str]) -> list[tuple[list[str], list[float]]]:
    """Each row as its texts and its numbers, sorted."""

    def split(cells: Sequence[str]) -> tuple[list[str], list[float]]:
        matches = list(map(number.fullmatch, cells))
        texts = ["#" if match else cell for cell, match in zip(cells, matches, strict=True)]
        return texts, [float(match[1]) for match in matches if match]

    return sorted(split(list(map(str, row))) for row in rows)


def check(what: str, ours: Rows, theirs: Rows, number: re.Pattern[str] = TYPED_NUMBER) -> None:
    """The rows may come in any order, and what `number` matches may differ by rounding."""
    found, expected = comparable(ours, number), comparable(theirs, number)
    if len(found) != len(expected):
        raise WrongAnswer(f"{what}: Quadrille has {len(found)} rows, and the peer {len(expected)}")
    is_close = partial(math.isclose, rel_tol=TOLERANCE)
    for a, b in zip(found, expected, strict=True):
        if a[0] != b[0] or not all(map(is_close, a[1], b[1])):
            raise WrongAnswer(f"{what}: Quadrille has {a}, and the peer {b}")


def check_bare(what: str, ours: Iterable[Iterable[str | None]], theirs: Rows) -> None:
    """For a peer that gives bare terms."""
    check(what, (map(bare, row) for row in ours), theirs, BARE_NUMBER)
