"""Running a Datalog program."""

from pathlib import Path

import pytest

import quadrille

PATHS = """
    .decl edge, path(a: number, b: number)
    .input edge
    .output path
    .printsize edge
    path(a, c) :- edge(a, c); path(a, b), edge(b, c).
"""


def test_a_program_writes_its_outputs(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    (tmp_path / "paths.dl").write_text(PATHS)
    (tmp_path / "edge.facts").write_text("1\t2\n2\t3\n")
    sizes = quadrille.run(tmp_path / "paths.dl", tmp_path, tmp_path / "out.qdr", threads=1)
    assert sizes == {"edge": 2, "path": 3}
    assert capsys.readouterr().out == "edge\t2\n"
    rows = quadrille.open(tmp_path / "out.qdr").query("path(a, b)").fetchall()
    assert sorted(rows) == [(1, 2), (1, 3), (2, 3)]
    with pytest.raises(FileExistsError, match="force=True"):
        quadrille.run(tmp_path / "paths.dl", tmp_path, tmp_path / "out.qdr")
    assert quadrille.run(tmp_path / "paths.dl", tmp_path, tmp_path / "out.qdr", force=True) == sizes


def test_an_endless_program_stops_at_its_timeout(tmp_path: Path) -> None:
    (tmp_path / "count.dl").write_text(".decl n(x: number) .output n n(0). n(x + 1) :- n(x).")
    with pytest.raises(quadrille.QueryTimeoutError):
        quadrille.run(tmp_path / "count.dl", output=tmp_path, timeout=0.05)
    assert not (tmp_path / "n.csv").exists()
