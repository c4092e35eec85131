"""How times and ratios are written."""


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def ratio(times_faster: float, *, is_cut_off: bool = False) -> str:
    """Such as `35× faster` or `2.3× slower`. If the peer was cut off, it is only a bound."""
    is_faster = times_faster >= 1
    times = times_faster if is_faster else 1 / times_faster
    digits = 0 if times >= 20 else 1 if times >= 2 else 2
    bound = "" if not is_cut_off else "≥ " if is_faster else "≤ "
    return f"{bound}{times:,.{digits}f}× {'faster' if is_faster else 'slower'}"
