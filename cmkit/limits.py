"""The largest input that we take, set well above real use, and checks to make before allocating."""

import os
import sys

from cmkit import share
from cmkit.errors import InputError

#: Consensus positions of a model. Rfam's longest has about 3,400.
MODEL_LENGTH = 50_000
#: The longest hit that a model may expect: its W, its band limits and its filter's MAXL.
WINDOW = 1_000_000
#: Rows times columns of an alignment.
ALIGNMENT_CELLS = 2_000_000_000
#: Residues of a sequence that is held whole. Search targets are streamed, and have no limit.
SEQUENCE_LENGTH = 1_000_000_000
#: Residues of a sequence under an algorithm that takes cubic time.
CUBIC_LENGTH = 10_000
GRAMMAR_RULES = 100_000
GRAMMAR_NONTERMINALS = 10_000
#: Bytes of a line that is held whole. The sequence lines of a FASTA target are not.
LINE_BYTES = 300_000_000
#: Bytes of one model in a file.
MODEL_BYTES = 100_000_000
#: What Python, the models and the sequences take beside the matrices.
_OTHER_MB = 150
#: Python could not have started under a limit this low.
_NEGLIGIBLE_BYTES = 10e6


def check(size: int, limit: int, what: str, remedy: str = "", path: str | None = None, line: int | None = None) -> None:
    """Refuse a size above its limit. `what` names the size, as in "the length of seq1"."""
    if size > limit:
        raise InputError(f"{what} is {size:,}, above the limit of {limit:,}.", remedy, path, line)


def memory_limit() -> int:
    """The bytes that this process can have at most: its share of the machine's memory, or less under `ulimit -v`."""
    if sys.platform == "win32":
        return sys.maxsize
    import resource

    physical = int(min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), share.memory_bytes()))
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    return physical if allowed == resource.RLIM_INFINITY else min(physical, allowed)


def matrix_budget_mb(asked_mb: float) -> float:
    """A thread's budget for one matrix, lowered if that alone would get the process killed for exceeding its share."""
    share_mb = share.memory_bytes() / 1e6
    return min(asked_mb, round(max(0.8 * (share_mb - _OTHER_MB), 0.2 * share_mb), 0))


def check_memory(size_bytes: float, what: str, remedy: str = "") -> None:
    """Refuse work that cannot fit in memory. `what` names it, as in "folding seq1"."""
    if size_bytes > _NEGLIGIBLE_BYTES and size_bytes > (limit := memory_limit()):
        raise InputError(f"{what} needs {size_bytes / 1e6:,.0f} MB of memory; there are {limit / 1e6:,.0f} MB.", remedy)
