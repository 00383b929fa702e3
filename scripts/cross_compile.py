"""Compile the kernels that a cache holds for another architecture's portable level.

python scripts/cross_compile.py aarch64 CACHE OUTPUT
"""

import sys
from importlib import import_module
from pathlib import Path

from cmkit.kernels.runtime import ahead, cache, levels
from cmkit.kernels.runtime.signatures import named


def is_current(key: cache.Key) -> bool:
    try:
        import_module(key.kernel.split(":")[0])
        return bool(named(key.kernel).source == key.source)
    except (ImportError, AttributeError):
        return False


def main(machine: str, source: str, output: str) -> None:
    level = levels.levels_of(machine)[0]
    stored = filter(None, map(cache.read, sorted(map(str, Path(source).glob(f"*.{levels.MACHINE}-*.kernel")))))
    keys = {key.file_name(level): key for key, _ in stored if is_current(key)}
    if not keys or not cache.prepare(output):
        sys.exit(f"{source} holds no kernels, or {output} cannot take them")
    for key in keys.values():
        ahead.store(key, level, Path(output))
    print(f"{len(keys)} kernels for {level} are in {output}")


if __name__ == "__main__":
    main(*sys.argv[1:])
