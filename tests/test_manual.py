"""The manual is true: its examples run, its links lead somewhere, and it names all that is public."""

import ast
import doctest
import io
import re
import shlex
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import cmkit
from cmkit.cli.program import COMMANDS
from cmkit.formats.reports.hit_features import TsvWriter

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_python_examples_run(example_data, tmp_path, monkeypatch):
    shutil.copytree(example_data, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testfile(str(ROOT / "docs" / "python.md"), module_relative=False)
    assert outcome.attempted and not outcome.failed


def run_commands(text, cmkit_cli):
    """Run the commands of cmkit in a page's shell blocks, and return all that they print."""
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines]
    ours = [words for words in commands if words and words[0] in (*COMMANDS, "cmkit")]
    return "".join(cmkit_cli(*words[words[0] == "cmkit" :]).stdout for words in ours)


def stable(line):
    """A line without its spacing and its E-values, which move with the sample that calibration takes."""
    return " ".join(re.sub(r"\b[\d.]+e-\d+", "E", line).split())


def lines_not_found(shown, real):
    """The shown lines must come in this order, with any others between. One that ends in … is cut short."""
    remaining = map(stable, real.splitlines())
    return [
        line
        for line in map(stable, shown.splitlines())
        if not any(own.startswith(line[:-1]) if line.endswith("…") else own == line for own in remaining)
    ]


def test_the_readmes_commands_run(example_data, tmp_path, cmkit_cli):
    shutil.copytree(example_data, tmp_path / "data")
    run_commands((ROOT / "README.md").read_text(), cmkit_cli)
    assert "stretch" in (tmp_path / "hits.sto").read_text()


def test_the_guide_shows_what_its_commands_write(example_data, tmp_path, cmkit_cli):
    shutil.copytree(example_data, tmp_path / "data")
    text = (ROOT / "docs" / "guide.md").read_text()
    printed = run_commands(text, cmkit_cli)
    excerpts = re.findall(r"<!-- from (.+?) -->\n```text\n(.*?)```", text, re.DOTALL)
    assert len(excerpts) == text.count("<!-- from") > 0
    for source, shown in excerpts:
        real = printed if source == "standard output" else (tmp_path / source).read_text()
        assert lines_not_found(shown, real) == [], source


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    def is_broken(file, anchor):
        target = page.parent / file if file else page
        return not target.exists() or (anchor and anchor not in anchors(target))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    assert [link for link in links if is_broken(*link)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_source_files_that_a_page_names_exist(page):
    paths = re.findall(r"\b(?:cmkit|scripts|tests)/[\w/.-]*\w\.\w+", page.read_text())
    if page.name == "architecture.md":
        paths += re.findall(r"`(\w+/[\w/.]*)`", page.read_text())
    assert [path for path in paths if not (ROOT / path).exists() and not (ROOT / "cmkit" / path).exists()] == []


def test_each_field_of_tsv_is_described():
    labels = io.StringIO()
    TsvWriter(labels)
    section = (ROOT / "docs" / "outputs.md").read_text().split("\n## TSV\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\|(.*?)\|", section, re.MULTILINE))
    assert re.findall(r"`(\w+)`", first_cells) == labels.getvalue().split()


def test_public_names_are_documented_and_known_to_type_checkers():
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "python.md").read_text()))
    assert set(cmkit.__all__) <= documented
    imports = [
        node for node in ast.walk(ast.parse(Path(cmkit.__file__).read_text())) if isinstance(node, ast.ImportFrom)
    ]
    typed = {(node.module, alias.name) for node in imports for alias in node.names}
    assert {(getattr(cmkit, name).__module__, name) for name in cmkit.__all__} <= typed


@pytest.mark.parametrize(
    "name", [name for name in COMMANDS if name not in ("cmtrain", "cmiterate", "cmmotif", "cmdraw", "scfg", "compile")]
)
def test_each_of_infernals_options_is_known_and_in_the_table(name, infernal):
    text = infernal(name, "-h").stdout + infernal(name, "--devhelp", check=False).stdout
    theirs = set(re.findall(r"^  (--?\w+)", text, re.MULTILINE)) - {"-h", "--devhelp"}
    ours = {option for parameter in import_module(f"cmkit.cli.{name}").command.params for option in parameter.opts}
    assert theirs and theirs - ours == set()
    rows = [row for row in (ROOT / "docs" / "options.md").read_text().splitlines() if name in row.split("|", 2)[:2][-1]]
    assert theirs - set(re.findall(r"`(--?\w+)`", " ".join(rows))) == set()


def test_help_imports_neither_numba_nor_numpy():
    script = (
        "import sys; from cmkit.cli.program import COMMANDS, program\n"
        "for name in COMMANDS: program.main([name, '--help'], standalone_mode=False)\n"
        "assert not {'numba', 'numpy'} & sys.modules.keys()"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Example:") == done.stdout.count("# INFERNAL 1.1.5 ") == len(COMMANDS)
