"""Regular expressions mean the same in every supported Python."""

import re
from pathlib import Path

import cmkit


def test_no_group_is_repeated_possessively():
    """Debian 12's Python 3.11.2 keeps what a failed last repeat took. An atomic group round the repeat is right."""
    lines = (line for path in Path(cmkit.__file__).parent.rglob("*.py") for line in path.read_text().splitlines())
    assert [line for line in lines if re.search(r"(?<!\\)\)(?:[*+?]|\{[\d,]+\})\+", line)] == []
