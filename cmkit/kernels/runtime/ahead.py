"""Compiling ahead of time: storing kernels whose signatures are known, for any level."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from cmkit.kernels.runtime import cache, levels
from cmkit.kernels.runtime.signatures import named


def _imported(name: str) -> Any:
    import_module(name.split(":")[0])
    return named(name)


def store(key: cache.Key, level: levels.Level, folder: Path) -> None:
    """See that a folder holds sound code of a kernel. What the installation or a cache has is copied."""
    if cache.read(str(folder / key.file_name(level))):
        return
    if (code := cache.find([key.file_name(level)])) is None:
        from cmkit.kernels.runtime.compiler import driver

        code = driver.compile_kernel(_imported(key.kernel), key.signature, level, _imported)
    cache.write(str(folder), key, level, code)


def remove_others(keys: Iterable[cache.Key], folder: Path) -> None:
    """Delete the files that hold none of these kernels, at any level of this architecture."""
    wanted = {key.file_name(level) for key in keys for level in levels.levels_of(levels.MACHINE)}
    for path in folder.glob(f"*.{levels.MACHINE}-*"):
        if path.name not in wanted:
            path.unlink()
