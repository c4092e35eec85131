"""What the tests of generated SQL and of generated SPARQL share."""

import os

# The queries for each seed, and the options that they take in turn.
QUERIES = 100
OPTIONS = [{}, {}, {"strategy": "lockstep"}, {"memory": 64 << 10}, {"threads": 1}]


def seeds(usual):
    """The seeds to try. `QUADRILLE_SEEDS=0..2000` tries others."""
    return range(*map(int, os.getenv("QUADRILLE_SEEDS", usual).split("..")))
