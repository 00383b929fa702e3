"""What Infernal's reports begin and end with: a heading of settings, and the time taken."""

import os
import time
from collections.abc import Iterable

_RULE = "#" + " -" * 36


def heading(banner: Iterable[str], settings: Iterable[tuple[str, str]], label_width: int) -> list[str]:
    return [*banner, _RULE, *(f"# {label + ':':{label_width}} {value}" for label, value in settings), _RULE]


def clock() -> tuple[float, float, float]:
    """User, system and elapsed seconds."""
    times = os.times()
    return times.user, times.system, time.monotonic()


def time_since(start: tuple[float, float, float]) -> str:
    """What follows `# CPU time:`, given an earlier `clock()`."""
    user, system, elapsed = (now - then for now, then in zip(clock(), start, strict=True))
    return f"{user:.2f}u {system:.2f}s {_as_clock(user + system)} Elapsed: {_as_clock(elapsed)}"


def _as_clock(seconds: float) -> str:
    minutes, hundredths = divmod(round(100 * seconds), 6000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{hundredths / 100:05.2f}"
