"""The engine's messages name the command's options. Here they get Python's keyword arguments."""

import re

_SWITCHES = {
    "force": "force=True",
    "header": "header=True",
    "no-header": "header=False",
    "drop-duplicates": "keep_duplicates=False",
    "keep-empty-rows": "keep_empty_rows=True",
    "keep-total": "keep_total=True",
    "keep-spaces": "keep_spaces=True",
    "pad-short-rows": "pad_short_rows=True",
    "skip-bad-rows": "skip_bad_rows=True",
    "union-graph": "union_graph=True",
}
# For each option that has a value: its keyword, and the values that a message may propose.
_QUOTED = r"'[^']*'(?:\\''[^']*')*"
_VALUED = {
    "columns": ("columns", None),
    "dataset": ("dataset", None),
    "date-order": ("date_order", r"(?:ymd|dmy|mdy)\b"),
    "decimal": ("decimal", r"(?:comma|point)\b"),
    "encoding": ("encoding", None),
    "escape": ("escape", r"(?:doubled|backslash|none|dump)\b"),
    "first-year": ("first_year", r"\d+"),
    "index": ("indexes", _QUOTED),
    "input-format": ("input_format", r"(?:csv|jsonl|json|metis)\b"),
    "layout": ("layouts", _QUOTED),
    "memory": ("memory", None),
    "null": ("nulls", _QUOTED),
    "recursion-limit": ("recursion_limit", None),
    "skip-lines": ("skip_lines", r"\d+"),
    "temp-limit": ("temp_limit", None),
    "types": ("types", _QUOTED),
}
_OPTIONS = [*_SWITCHES] + [
    f"{option}(?: {values})?" if values else option for option, (_, values) in _VALUED.items()
]
# Users' text stands in quotes or backticks, and is passed over.
_MENTION = re.compile(rf'"[^"]*"|`[^`]*`|(?<![^ (])--({"|".join(_OPTIONS)})(?![\w-])')


def with_keywords(message: str) -> str:
    """The message for a user of Python. Its later lines quote a query, and stay as they are."""
    first, newline, rest = message.partition("\n")
    return _MENTION.sub(lambda found: _keyword(found[1]) if found[1] else found[0], first) + (
        newline + rest
    )


def _keyword(mention: str) -> str:
    option, _, value = mention.partition(" ")
    if option in _SWITCHES:
        return _SWITCHES[option]
    keyword = _VALUED[option][0]
    if not value:
        return f"`{keyword}`"
    return f"{keyword}={_argument(option, value)!r}"


def _argument(option: str, value: str) -> object:
    """What Python takes for the value of an option, as a shell spells that."""
    text = value[1:-1].replace("'\\''", "'") if value.startswith("'") else value
    relation, _, listed = text.partition("=")
    match option:
        case "null":
            return [text]
        case "first-year" | "skip-lines":
            return int(text)
        case "layout":
            return {relation: listed}
        case "index":
            return {relation: [listed]}
        case "types":
            return {relation: _types(listed)}
        case _:
            return text


def _types(listed: str) -> object:
    """The list for `int,text`, or the mapping for `id:int,name:text`."""
    items = re.findall(r"(?:`[^`]*`|\([^)]*\)|[^,])+", listed)
    parts = [item.rpartition(":") for item in items]
    by_name = {name.removeprefix("`").removesuffix("`"): kind for name, _, kind in parts}
    return by_name if ":" in listed else items
