"""The layout of the table of scores that `samples` makes and `fitting` reads. Each sample is a column."""

#: The rows. MODEL and HMM_ONLY estimate the final score in bits. Then comes what each filter
#: compares with its threshold: -log2 of a P-value, the stem filter's estimate in bits, and a word's score in units.
MODEL, HMM_ONLY, UNGAPPED, GAPPED, LOCAL, GLOCAL, STEM, WORD = range(8)
#: Of a long sample the three local filters are given a fragment, so that none is made too strict for fragments. These
#: rows have their scores of more of it, by which the share of whole hits is rated.
AS_A_WHOLE, ROWS = slice(8, 11), 11


def plain_count(count: int) -> int:
    """How many of the first of a model's samples are drawn from it as it stands."""
    return count * 4 // 7
