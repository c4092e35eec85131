"""How times, ratios and amounts are written."""


def duration(seconds: float) -> str:
    seconds = float(f"{seconds:.3g}")
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:g} {unit}"


def ratio(times_faster: float, *, is_cut_off: bool = False) -> str:
    """Such as `35× faster` or `2.3× slower`. If the peer was cut off, it is only a bound."""
    is_faster = times_faster >= 1
    times = times_faster if is_faster else 1 / times_faster
    digits = 0 if times >= 20 else 1 if times >= 2 else 2
    bound = "" if not is_cut_off else "≥ " if is_faster else "≤ "
    return f"{bound}{times:,.{digits}f}× {'faster' if is_faster else 'slower'}"


def mebibytes(size: float) -> str:
    """Bytes as a number of MiB, such as `0.23`, `46.8` or `4,066`."""
    number = size / 2**20
    return f"{number:,.{2 if number < 10 else 1 if number < 100 else 0}f}"


def millions(number: int) -> str:
    """Such as `8.4M` or `16M`."""
    return f"{number / 1e6:.2g}M" if number < 10**7 else f"{number / 1e6:.0f}M"


def amount(number: int) -> str:
    """Such as `16 million`, for a round number."""
    if number == 10**9:
        return "a billion"
    return f"{number:,}" if number % 10**6 else f"{number // 10**6:,} million"
