"""The ways in which an ordinary text file gets saved. Each maps the bytes of a clean file to the other form."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from pathlib import Path

from xopen import xopen

SAMPLES = Path(__file__).parents[1] / "formats/samples"


def zstd(data):
    with xopen(packed := io.BytesIO(), "wb", threads=0, format="zst") as stream:
        stream.write(data)
    return packed.getvalue()


def bgzip(data):
    from Bio.bgzf import BgzfWriter

    writer = BgzfWriter(fileobj=(packed := io.BytesIO()))
    for half in (data[:20], data[20:]):
        writer.write(half)
        writer.flush()
    return packed.getvalue()


COMPRESSIONS = {"gzip": gzip.compress, "bgzip": bgzip, "bzip2": bz2.compress, "xz": lzma.compress, "zstd": zstd}
FORMS = {
    **COMPRESSIONS,
    "byte-order mark": lambda data: codecs.BOM_UTF8 + data,
    "UTF-16": lambda data: data.decode().encode("utf-16"),
    "UTF-16 BE without a mark": lambda data: data.decode().encode("utf-16-be"),
    "UTF-32": lambda data: data.decode().encode("utf-32"),
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "CR": lambda data: data.replace(b"\n", b"\r"),
    "gzipped UTF-16 with CRLF": lambda data: gzip.compress(data.decode().replace("\n", "\r\n").encode("utf-16")),
    "no final newline": lambda data: data.rstrip(b"\n"),
    "DOS end mark": lambda data: data + b"\x1a",
    "blank lines around": lambda data: b"\n \n" + data + b"\n\t\n",
    "blank lines between": lambda data: data.replace(b"\n", b"\n\n"),
    "trailing spaces": lambda data: data.replace(b"\n", b" \t\n"),
    "tabs": lambda data: re.sub(rb" {2,}", b"\t", data),
    "colours": lambda data: b"\x1b[01;31m" + data + b"\x1b[m\x1b[K",
}
