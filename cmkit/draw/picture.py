"""A picture as a list of shapes, which becomes SVG by itself, and PNG or PDF through matplotlib."""

import io
import re
from dataclasses import dataclass, field
from html import escape
from pathlib import PurePath
from typing import Any, NamedTuple

from cmkit import log
from cmkit.errors import CmkitError, InputError

FORMATS = ("svg", "png", "pdf")
INK, FAINT = "#222222", "#666666"
#: A generous mean width of a character, as a share of the font's size.
CHARACTER_WIDTH = 0.62
_LONGEST_PNG_SIDE = 6000
_NOT_TEXT = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

Point = tuple[float, float]


class Line(NamedTuple):
    points: list[Point]
    colour: str = INK
    width: float = 1.0


class Disc(NamedTuple):
    x: float
    y: float
    radius: float
    fill: str
    outline: str = "none"
    outline_width: float = 1.5


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float
    fill: str


class Label(NamedTuple):
    """Text centred on the height y. Its `start`, `middle` or `end` lies at x."""

    x: float
    y: float
    text: str
    size: float = 12.0
    anchor: str = "start"
    colour: str = INK
    bold: bool = False

    @property
    def baseline(self) -> float:
        return self.y + 0.36 * self.size


Shape = Line | Disc | Box | Label


@dataclass
class Picture:
    """Shapes on white, measured in pixels from the top left corner. Jupyter shows it as an image."""

    title: str
    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list, repr=False)

    def to_svg(self) -> str:
        size = f'width="{self.width:.0f}" height="{self.height:.0f}" viewBox="0 0 {self.width:.0f} {self.height:.0f}"'
        lines = [
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} role="img" font-family="Helvetica, Arial, sans-serif">',
            f"<title>{as_markup(self.title)}</title>",
            '<rect width="100%" height="100%" fill="#ffffff"/>',
            *map(_svg_element, self.shapes),
            "</svg>\n",
        ]
        return "\n".join(lines)

    def to_bytes(self, format: str = "svg") -> bytes:
        """The content of an `svg`, `png` or `pdf` file."""
        check_format(format)
        return self.to_svg().encode() if format == "svg" else _through_matplotlib(self, format)

    def _repr_svg_(self) -> str:
        return self.to_svg()


def as_markup(text: str) -> str:
    """Text that stays text inside SVG and HTML, even with characters that XML forbids."""
    return escape(_NOT_TEXT.sub("\ufffd", text))


def shorten(text: str, characters: int) -> str:
    return text if len(text) <= characters else text[: characters - 1] + "…"


def format_of(path: str) -> str:
    """The format that a file's name asks for; SVG if it has no ending. Refuses one that cannot be written here."""
    return check_format(PurePath(path).suffix.lower().removeprefix(".") or "svg")


def check_format(format: str) -> str:
    if format not in FORMATS:
        raise InputError(f"pictures cannot be written as {format!r}.", "Use a name that ends in .svg, .png or .pdf.")
    if format != "svg":
        log.prepared()
        try:
            import matplotlib  # noqa: F401
        except ImportError:
            raise CmkitError(
                f"{format.upper()} pictures need matplotlib.\nInstall cmkit[plot], or write an .svg file."
            ) from None
    return format


def _svg_element(shape: Shape) -> str:
    match shape:
        case Line(points, colour, width):
            path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
            return f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width:g}"/>'
        case Disc(x, y, radius, fill, outline, width):
            stroke = "" if outline == "none" else f' stroke="{outline}" stroke-width="{width:g}"'
            return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:g}" fill="{fill}"{stroke}/>'
        case Box(x, y, width, height, fill):
            return f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" fill="{fill}"/>'
        case Label(x, _, text, size, anchor, colour, bold):
            style = f'font-size="{size:g}" text-anchor="{anchor}" fill="{colour}"' + bold * ' font-weight="bold"'
            return f'<text x="{x:.1f}" y="{shape.baseline:.1f}" {style}>{as_markup(text)}</text>'


def _through_matplotlib(picture: Picture, format: str) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(picture.width / 72, picture.height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, picture.width), ylim=(picture.height, 0))
    axes.set_axis_off()
    for order, shape in enumerate(picture.shapes):
        axes.add_artist(_artist(shape)).set_zorder(order)
    content = io.BytesIO()
    dots = 72 * min(2, _LONGEST_PNG_SIDE / max(picture.width, picture.height))
    figure.savefig(content, format=format, dpi=dots, metadata={"CreationDate": None} if format == "pdf" else None)
    return content.getvalue()


def _artist(shape: Shape) -> Any:
    from matplotlib import lines, patches, text

    match shape:
        case Line(points, colour, width):
            xs, ys = zip(*points, strict=True)
            return lines.Line2D(xs, ys, color=colour, linewidth=width, solid_capstyle="butt")
        case Disc(x, y, radius, fill, outline, width):
            return patches.Circle((x, y), radius, facecolor=fill, edgecolor=outline, linewidth=width)
        case Box(x, y, width, height, fill):
            return patches.Rectangle((x, y), width, height, facecolor=fill, linewidth=0)
        case Label(x, _, words, size, anchor, colour, bold):
            side = {"start": "left", "middle": "center", "end": "right"}[anchor]
            style: dict[str, Any] = {
                "size": 0.92 * size,
                "color": colour,
                "weight": "bold" if bold else "normal",
                "ha": side,
            }
            return text.Text(x, shape.baseline, _NOT_TEXT.sub("\ufffd", words), parse_math=False, **style)
