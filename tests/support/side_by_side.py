"""One command line under Infernal and under cmkit, and what each wrote as fields that can be compared."""

import contextlib
import re
import shutil
import subprocess
from itertools import zip_longest
from pathlib import Path
from tempfile import mkdtemp

from click.testing import CliRunner

from cmkit.cli.program import program
from cmkit.errors import InputError

#: Who wrote it and when, and the account of each program's own filters.
_OWN_BUSINESS = re.compile(
    r"^(INFERNAL1/a|HMMER3/f|DATE|COM|#=GF AU|# Option settings|# Current dir|# Date|# Version).*"
    r"|^.* multiple sequence alignment$|^# (cm\w+ ::|- - -)(.|\n)*?^# - - -.*\n((.|\n)*?^# - - -.*$)?"
    r"|^Internal (.|\n)*?^# CPU time.*|^# CPU time.*",
    re.MULTILINE,
)


def version_in(folder):
    """That of the Infernal there; () if there is none."""
    if not (folder / "cmstat").exists():
        return ()
    banner = subprocess.check_output([folder / "cmstat", "-h"], text=True)
    return tuple(map(int, re.search(r"INFERNAL ([\d.]+)", banner)[1].split(".")))


class Programs:
    """Each run has a fresh copy of the inputs, and gives standard output and every new or changed file."""

    def __init__(self, infernal_folder, inputs):
        self._folder, self._inputs, self._known = infernal_folder, inputs, {}
        self.version = version_in(infernal_folder)

    def infernal(self, line, folder):
        name, *words = line.split()
        done = subprocess.run([self._folder / name, *words], cwd=folder, capture_output=True, text=True)
        return None if done.returncode else done.stdout

    def theirs(self, line):
        line = " ".join(line.split())
        if line not in self._known:
            self._known[line] = self._outputs(lambda folder: self.infernal(line, folder))
        return self._known[line]

    def ours(self, line):
        def run(folder):
            with contextlib.chdir(folder), contextlib.suppress(InputError):
                done = CliRunner(env={"CMKIT_DEFAULTS": "infernal"}).invoke(
                    program, line.split(), catch_exceptions=False
                )
                return None if done.exit_code else done.stdout

        return self._outputs(run)

    def _outputs(self, run):
        """None if the run fails."""
        folder = Path(shutil.copytree(self._inputs, mkdtemp(dir=self._inputs.parent), dirs_exist_ok=True))
        if (stdout := run(folder)) is None:
            return None
        old = {path.name: path.read_bytes() for path in self._inputs.iterdir()}
        written = {path.name: path.read_bytes() for path in folder.iterdir()}
        texts = {name: data.decode("latin-1") for name, data in written.items() if data != old.get(name)}
        return texts | {"stdout": stdout}


def essence(text):
    return _OWN_BUSINESS.sub("", text)


def differences(ours, theirs, slack=0.0):
    """The pairs of lines that differ in a field. `slack` is what a number may differ by beyond its last digit."""
    lines = ([line for line in text.splitlines() if line.strip()] for text in (ours, theirs))
    return [(own, other) for own, other in zip_longest(*lines, fillvalue="") if not _agree(own, other, slack)]


def _agree(own, other, slack):
    ours, theirs = own.split(), other.split()
    if len(ours) != len(theirs):
        return False
    if "PP" in ours:
        tenths = ["0123456789*".find(mark) for mark in own], ["0123456789*".find(mark) for mark in other]
        return len(own) == len(other) and all(abs(a - b) <= 1 for a, b in zip(*tenths, strict=True))
    if other.startswith(" ") and not any(re.fullmatch(r"-?\d+(\.\d+|[.\d]*e.\d+)", word) for word in theirs):
        return own.rstrip() == other.rstrip()
    # Each program fits a filter's scores to 200 random sequences of its own.
    slack = 1.5 if ours[0] in ("STATS", "EFP7GF") else slack
    return all(_same_field(a, b, slack) for a, b in zip(ours, theirs, strict=True))


def _same_field(own, other, slack):
    try:
        value, wanted = float(own), float(other)
    except ValueError:
        return own == other
    if "e" in other:  # an E-value: a tenth of a bit is 7%, and rounding to two digits up to 10% more
        return abs(value - wanted) <= 0.17 * wanted
    last_digit = 10.0 ** -len(other.partition(".")[2]) if "." in other else 0.0
    return abs(value - wanted) <= 1.01 * last_digit + slack
