"""How tables write a strand and a truncation."""


def strand_sign(strand: int) -> str:
    return "+" if strand > 0 else "-"


def cut_ends(cut_5: bool, cut_3: bool) -> str:
    return ("no", "5'", "3'", "5'&3'")[cut_5 + 2 * cut_3]
