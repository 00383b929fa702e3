"""Pictures of models."""

import os

from cmkit.api.inputs import Models, as_model, paths_in
from cmkit.api.options import checked
from cmkit.draw.guide_tree import draw_guide_tree
from cmkit.draw.picture import Picture, check_format, format_of
from cmkit.draw.structure import draw_structure
from cmkit.formats.io.sink import open_output
from cmkit.formats.io.source import FilePath


@checked
def draw_model(
    model: Models, *, output: FilePath | None = None, format: str | None = None, tree: bool = False
) -> Picture:
    """Draw a model's consensus structure, or its guide tree.

    If `output` is given the picture is also written there, as `format` (svg, png or pdf) or else as its name asks.
    """
    if format is not None:
        check_format(format)
    picture = (draw_guide_tree if tree else draw_structure)(as_model(model))
    if output is not None:
        content = picture.to_bytes(format or format_of(os.fspath(output)))
        with open_output(output, paths_in(model), binary=True) as stream:
            stream.write(content)
    return picture
