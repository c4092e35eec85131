"""Quadrille beside its peers, in one run.

`__main__` lists the suites, and hands each a `Bench`. A suite takes its data from `graphs` or
`datasets`, and times Quadrille (`ours`) and one of the `peers`, both from Python. Where the peer is
a Rust library, `Bench.timer` times both in Rust. The suite records rows of the tables in `page`,
which are kept as its `Results`. `report` writes those of all suites as docs/benchmarks.md has them.
"""
