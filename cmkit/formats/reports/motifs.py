"""Discovered motifs as a table, and as a web page that needs no other file."""

from itertools import groupby
from typing import IO

from cmkit.alphabet import CANONICAL_PAIRS
from cmkit.draw.hits import INCLUDED
from cmkit.draw.picture import as_markup
from cmkit.draw.structure import draw_structure
from cmkit.formats.reports.tsv import write_tsv_row
from cmkit.motif.result import SIGNIFICANCE_LEVEL, Motif, Site
from cmkit.structure import parse_structure, to_dot_bracket
from cmkit.version import __version__

_COLUMNS = "motif sites sequences columns pairs evidence_bits p_value significant consensus structure".split()
_MOST_ROWS = 200
_STYLE = f"""
body {{ font: 15px/1.45 Helvetica, Arial, sans-serif; color: #222; background: #fff; margin: 2em auto; padding: 0 1em;
  max-width: 72em }}
h2 {{ margin-top: 2em; border-top: 1px solid #ccc; padding-top: 1em }}
table {{ border-collapse: collapse }}
th, td {{ text-align: left; padding: .25em 1.2em .25em 0; white-space: nowrap }}
.summary tr {{ border-bottom: 1px solid #ddd }}
.sites th, .sites td {{ padding-top: 0; padding-bottom: 0; font-size: 13px }}
.wide {{ overflow-x: auto }}
svg {{ max-width: 100%; height: auto }}
code {{ font: 13px ui-monospace, Menlo, Consolas, monospace }}
.pair {{ background: #cfe6f5 }} .broken {{ background: #f7d58a; text-decoration: underline }}
.track {{ width: 9em; height: 7px; background: #ddd }}
.track div {{ height: 7px; min-width: 2px; background: {INCLUDED} }}
"""


def _fields(motif: Motif) -> list[str]:
    model = motif.model
    return [
        model.name,
        *map(str, (len(motif.sites), motif.sequence_count, model.length, model.pair_count)),
        f"{motif.evidence_bits:.1f}",
        "NA" if motif.p_value is None else f"{motif.p_value:.2g}",
        "untested" if motif.p_value is None else "yes" if motif.is_significant else "no",
        model.consensus or "",
        to_dot_bracket(model.tree.partners),
    ]


def write_motif_table(motifs: list[Motif], stream: IO[str]) -> None:
    stream.write("#" + "\t".join(_COLUMNS) + "\n")
    for motif in motifs:
        write_tsv_row(stream, *_fields(motif))


def verdict(motifs: list[Motif]) -> str:
    """One sentence on whether anything was found."""
    if not motifs:
        return "Nothing is significant: no two sequences have even a candidate in common."
    if motifs[0].p_value is None:
        return "Significance was not tested: there are too few distinct sequences to hold some out."
    names = [motif.model.name for motif in motifs if motif.is_significant]
    if not names:
        return f"Nothing is significant at P <= {SIGNIFICANCE_LEVEL}: chance could have given these motifs."
    return f"Significant at P <= {SIGNIFICANCE_LEVEL}: {', '.join(names)}."


def write_motif_report(motifs: list[Motif], source: str, seed: int, stream: IO[str]) -> None:
    title = f"Motifs in {as_markup(source)}"
    headings = ["Motif", "Sequences with it", "Evidence (bits)", "P-value", "Significant", "Consensus"]
    summary = [
        _row(f'<a href="#{name}">{name}</a>', f"{sites} of {count}", *figures, f"<code>{letters}<br>{marks}</code>")
        for name, sites, count, _, _, *figures, letters, marks in map(_fields, motifs)
    ]
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        f"<p><strong>{as_markup(verdict(motifs))}</strong></p>",
        _table("summary", headings, summary),
        "<p>Evidence ranks the motifs. The P-value says how often chance would score as well on sequences that were",
        "held out of the search, allowing for the number of motifs tested.</p>",
        f"<p>Made by cmkit {__version__} with seed {seed}.</p>",
        *map(_section, motifs),
        "</body>\n</html>\n",
    ]
    stream.write("\n".join(lines))


def _row(*cells: str, tag: str = "td") -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def _table(kind: str, headings: list[str], rows: list[str]) -> str:
    return "\n".join([f'<div class="wide"><table class="{kind}">', _row(*headings, tag="th"), *rows, "</table></div>"])


def _section(motif: Motif) -> str:
    name, alignment = motif.model.name, motif.alignment
    partners = parse_structure(alignment.column_notes["SS_cons"])[0].tolist()
    rows = [
        _row(as_markup(site.name), f"{site.start + 1}–{site.end}", _track(site), _marked(row, partners))
        for site, row in zip(motif.sites[:_MOST_ROWS], alignment.rows, strict=False)
    ]
    note = f" The first {_MOST_ROWS} of {len(motif.sites)} sites are shown." * (len(motif.sites) > _MOST_ROWS)
    lines = [
        f'<h2 id="{name}">{name}{"" if motif.is_significant or motif.p_value is None else " (not significant)"}</h2>',
        draw_structure(motif.model).to_svg(),
        _table("sites", ["Sequence", "Residues", "Place", f"<code>{to_dot_bracket(partners)}</code>"], rows),
        '<p>Bases that <span class="pair">can pair</span> and that <span class="broken">cannot</span> are marked;',
        f"insertions are in lower case.{note} The alignment is in {name}.sto, and the model in {name}.cm.</p>",
    ]
    return "\n".join(lines)


def _track(site: Site) -> str:
    left, width = site.start / site.sequence_length, (site.end - site.start) / site.sequence_length
    return f'<div class="track"><div style="margin-left:{left:.1%};width:{width:.1%}"></div></div>'


def _marked(row: str, partners: list[int]) -> str:
    def kind(at: int) -> str:
        if partners[at] < 0 or not row[at].isalpha():
            return ""
        return "pair" if row[at] + row[partners[at]] in CANONICAL_PAIRS else "broken"

    runs = ((name, "".join(row[at] for at in run)) for name, run in groupby(range(len(row)), kind))
    return (
        "<code>" + "".join(f'<span class="{name}">{text}</span>' if name else text for name, text in runs) + "</code>"
    )
