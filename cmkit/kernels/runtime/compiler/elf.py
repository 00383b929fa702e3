"""Linking one position-independent ELF object into an image that can be mapped anywhere.

No linker need be installed, and loading needs none either: it copies the image and fills in a list of addresses. The
formats are those of the System V ABI and its supplements for x86-64 and AArch64.
"""

import struct
from typing import NamedTuple

from cmkit.kernels.runtime.loader import ENTRY

MACHINES = ("x86_64", "aarch64")

_SYMBOLS, _RELOCATIONS, _ZEROS = 2, 4, 8
_WRITABLE, _IN_MEMORY = 1, 2
_X86_64 = 62

#: Kinds of relocation. The numbers of the two machines do not overlap.
_ABSOLUTE = (1, 257)
_RELATIVE = (2, 4, 261)
_RELATIVE_SLOT = (9, 41, 42)
_BRANCH = (282, 283)
_PAGE, _SLOT_PAGE, _SLOT_IN_PAGE = 275, 311, 312
#: The kinds that give the place within a page, each with log2 of its unit.
_IN_PAGE = {277: 0, 278: 0, 284: 1, 285: 2, 286: 3, 299: 4, _SLOT_IN_PAGE: 3}

#: Jumps to the address in the eight bytes that follow: `jmp *2(%rip)`, and `ldr x16, .+8; br x16`.
_X86_JUMP, _ARM_JUMP = bytes.fromhex("ff2502000000cccc"), bytes.fromhex("5000005800021fd6")


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    target: int
    alignment: int
    entry_size: int


def _relocate(image: bytearray, at: int, kind: int, target: int) -> None:
    """Make the four bytes at `at` refer to `target`. Both count from the start of the image, which starts a page."""
    (word,) = struct.unpack_from("<I", image, at)
    if kind in _RELATIVE + _RELATIVE_SLOT:
        word = (target - at) & 0xFFFFFFFF
    elif kind in _BRANCH:
        word |= (target - at) >> 2 & 0x3FFFFFF
    elif kind in (_PAGE, _SLOT_PAGE):
        pages = (target >> 12) - (at >> 12)
        word |= (pages & 3) << 29 | (pages >> 2 & 0x7FFFF) << 5
    elif kind in _IN_PAGE:
        word |= (target & 0xFFF) >> _IN_PAGE[kind] << 10
    else:
        raise NotImplementedError(f"relocations of kind {kind} are not known")
    struct.pack_into("<I", image, at, word)


class _Linker:
    def __init__(self, content: bytes) -> None:
        self.content = content
        machine, table, count, names = struct.unpack_from("<18xH20xQ12xHH", content)
        self.jump = _X86_JUMP if machine == _X86_64 else _ARM_JUMP
        self.sections = [_Section(*struct.unpack_from("<IIQQQQIIQQ", content, table + 64 * at)) for at in range(count)]
        self.image = bytearray()
        self.addresses: list[tuple[int, str | None, int]] = []
        self.jumps: dict[tuple[str | None, int], int] = {}
        self.starts = {}
        for at, section in enumerate(self.sections):
            name = self.text(names, section.name)
            if section.flags & _IN_MEMORY and name != ".eh_frame":
                if section.flags & _WRITABLE and section.size and not name.startswith(".data.rel.ro"):
                    raise NotImplementedError(f"a kernel cannot keep anything between calls, as in {name}")
                self.starts[at] = self.append(self.bytes_of(section), section.alignment)
        (symbols,) = (section for section in self.sections if section.kind == _SYMBOLS)
        #: For each symbol: its name, and where it is in the image unless it is outside.
        self.symbols = [
            (self.text(symbols.link, name), self.starts[home] + value if home in self.starts else None)
            for name, home, value in struct.iter_unpack("<I2xHQ8x", self.bytes_of(symbols))
        ]

    def bytes_of(self, section: _Section) -> bytes:
        return bytes(section.size) if section.kind == _ZEROS else self.content[section.offset :][: section.size]

    def text(self, table: int, at: int) -> str:
        start = self.sections[table].offset + at
        return self.content[start : self.content.index(0, start)].decode()

    def append(self, content: bytes, alignment: int) -> int:
        self.image += bytes(-len(self.image) % max(alignment, 1)) + content
        return len(self.image) - len(content)

    def jump_to(self, address: tuple[str | None, int]) -> int:
        """Where a jump to an address is. The slot that holds the address follows it."""
        if address not in self.jumps:
            self.jumps[address] = self.append(self.jump + bytes(8), 16)
            self.addresses.append((self.jumps[address] + len(self.jump), *address))
        return self.jumps[address]

    def relocate(self, section: _Section) -> None:
        for offset, kind, symbol, addend in struct.iter_unpack("<QIIq", self.bytes_of(section)):
            at, (name, place) = self.starts[section.target] + offset, self.symbols[symbol]
            address = (name, 0) if place is None else (None, place)
            if kind in _ABSOLUTE:
                self.addresses.append((at, address[0], address[1] + addend))
            elif kind in (*_RELATIVE_SLOT, _SLOT_PAGE, _SLOT_IN_PAGE):
                _relocate(self.image, at, kind, self.jump_to(address) + len(self.jump) + addend)
            else:
                _relocate(self.image, at, kind, (self.jump_to(address) if place is None else place) + addend)


def link(content: bytes) -> tuple[bytes, int | None, list[tuple[int, str | None, int]]]:
    """The image of an object file, its entry point and the addresses to fill in, as `loader.Code` holds them."""
    linker = _Linker(content)
    for section in linker.sections:
        if section.kind == _RELOCATIONS and section.target in linker.starts:
            linker.relocate(section)
    return bytes(linker.image), dict(linker.symbols)[ENTRY], linker.addresses
