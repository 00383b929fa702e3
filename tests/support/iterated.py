"""The results of iterated searches, in forms that can be compared."""

from cmkit.structure import pairs_among, pairs_of, parse_structure


def pairs_of_first_row(alignment):
    partners, knots = parse_structure(alignment.column_notes["SS_cons"])
    columns = [at for at, letter in enumerate(alignment.rows[0]) if letter.isalpha()]
    return set(pairs_among(pairs_of(partners), columns)), set(pairs_among(knots, columns))


def summary(hits):
    return [(hit.start, hit.end, hit.strand, hit.score_bits, hit.e_value) for hit in hits]
