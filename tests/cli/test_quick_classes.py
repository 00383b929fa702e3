"""The generated methods of dataclasses and named tuples are compiled once, and work as they always do."""

import collections
import dataclasses

import pytest

from cmkit.cli import quick_classes
from cmkit.cli.quick_classes import kept_methods


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """The texts that have been compiled."""
    texts = []
    monkeypatch.setenv("CMKIT_CACHE", str(tmp_path / "cache"))
    spy = lambda text, *rest, **options: texts.append(text) or compile(text, *rest, **options)  # noqa: E731
    monkeypatch.setattr(quick_classes, "compile", spy, raising=False)
    return texts


def check_classes(default):
    with kept_methods():
        span = collections.namedtuple("Span", "start end", defaults=[default])
        hit = dataclasses.make_dataclass("Hit", ["name", ("bits", float, default)], frozen=True)
    assert span(1) == (1, default) and hit("a") == hit("a", default) != hit("b")
    with pytest.raises(dataclasses.FrozenInstanceError):
        hit("a").name = "b"
    assert not hasattr(collections, "eval") and not hasattr(dataclasses, "exec")


def test_a_second_run_compiles_nothing_and_has_its_own_defaults(compiled):
    check_classes(2)
    assert compiled
    compiled.clear()
    check_classes(3)
    assert not compiled


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.chmod(0o666),
        lambda path: path.parent.chmod(0o777),
    ],
)
def test_a_file_that_is_damaged_or_open_to_others_is_not_run(compiled, tmp_path, spoil):
    check_classes(2)
    first = len(compiled)
    spoil(next((tmp_path / "cache").iterdir()))
    check_classes(2)
    assert len(compiled) == 2 * first


def test_a_cache_that_cannot_be_made_does_no_harm(compiled, tmp_path):
    (tmp_path / "cache").touch()
    check_classes(2)
    assert compiled
