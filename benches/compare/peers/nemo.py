"""Nemo."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import nmo_python

from ..graphs import relation_name
from ..timing import Timing, best_with


def translate(rules: str, files: Sequence[Path], answer: str) -> str:
    """The same program in Nemo's syntax, where variables are marked and IRIs are not quoted."""
    rules = re.sub(r"//\s.*", "", rules)
    rules = re.sub(r"(?<=[(,])\s*([a-z]\w*)(?=[,)])", r"?\1", rules).replace('"', "")
    imports = (
        f"@import {relation_name(file)} :- csv{{resource={json.dumps(str(file))}}} ."
        for file in files
    )
    return "\n".join([*imports, rules, f"@output {answer} ."])


def time_program(rules: str, files: Sequence[Path], answer: str) -> Timing:
    """Times loading `files` and applying `rules`. The rows of `answer` are counted afterwards."""
    program = translate(rules, files, answer)

    def reason() -> nmo_python.NemoEngine:
        engine = nmo_python.NemoEngine(nmo_python.load_string(program))
        engine.reason()
        return engine

    engine, seconds = best_with(reason)
    return Timing(sum(1 for _ in engine.result(answer)), seconds)
