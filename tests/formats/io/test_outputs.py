"""Nothing is lost: outputs appear whole or not at all, and commands keep a shell's manners."""

import errno
import io
import os
import resource
import signal
import subprocess
import sys
import threading
from functools import partial

import pytest
from file_forms import FORMS, SAMPLES

from cmkit import limits
from cmkit.cli import progress
from cmkit.errors import InputError
from cmkit.formats.io import sink
from cmkit.formats.io.sink import check_outputs, open_output
from cmkit.formats.io.source import read_lines

MODEL = (SAMPLES / "family.cm").read_bytes()
CMCONVERT = [sys.executable, "-m", "cmkit", "cmconvert"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("nameless", [True, False])
def test_a_file_is_replaced_only_at_the_end(saved, tmp_path, monkeypatch, nameless):
    if not nameless:
        monkeypatch.setattr(sink, "_open_nameless", lambda folder: None)
    (path := saved("old")).chmod(0o640)
    with pytest.raises(InputError), open_output(path) as stream:
        stream.write("new" * 100_000)
        raise InputError("late")
    assert contents(tmp_path) == {"input": b"old"}
    with open_output(path) as stream:
        stream.write("né")
    assert contents(tmp_path) == {"input": "né".encode()} and path.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_the_suffix_chooses_compression(tmp_path, suffix):
    with open_output(path := tmp_path / f"out.{suffix}") as stream:
        stream.write("words\n")
    assert path.read_bytes() != b"words\n" and list(read_lines(path)) == ["words"]


def test_links_are_written_through_but_never_onto_an_input(saved, tmp_path):
    target = saved("old")
    (tmp_path / "soft").symlink_to(target)
    (tmp_path / "hard").hardlink_to(target)
    for name in ("soft", "hard", "./input"):
        with pytest.raises(InputError, match="overwrite an input"), open_output(tmp_path / name, [None, target]):
            pass
    with open_output(tmp_path / "soft") as stream:
        stream.write("new")
    assert target.read_text() == "new" and (tmp_path / "soft").is_symlink()


@pytest.mark.parametrize(
    ("names", "words"), [(["."], "folder, where"), (["no/such"], "does not exist"), (["a", "./a"], "two outputs")]
)
def test_outputs_are_checked_before_the_work(tmp_path, monkeypatch, names, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        check_outputs(["-", "/dev/null", "/dev/null", *names], [])


def test_a_named_pipe_is_written_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    lines = []
    (reader := threading.Thread(target=lambda: lines.extend(read_lines(pipe)))).start()
    with open_output(pipe) as stream:
        stream.write("through\n")
    reader.join()
    assert lines == ["through"] and pipe.is_fifo()


def test_process_substitution_and_an_appended_standard_output(saved, tmp_path):
    saved(FORMS["zstd"](MODEL), "m")
    saved("before\n", "log")
    script = '"$@" -o >(cat) <(cat m) | "$@" -o /dev/stdout - >> log'
    subprocess.run(["bash", "-c", script, "bash", *CMCONVERT], cwd=tmp_path, check=True)
    assert (tmp_path / "log").read_bytes().startswith(b"before\nINFERNAL1/a")


def test_odd_characters_under_an_ascii_locale(cmkit_cli):
    environment = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = cmkit_cli("cmfetch", "-", "forks", input=MODEL.replace(b"made-up", b"caf\xe9"), text=False, env=environment)
    assert "café".encode() in done.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_old_file_and_no_other(saved, tmp_path, number):
    saved("old", "out")
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job inherits the order to ignore it
    with subprocess.Popen(
        [*CMCONVERT, "-o", "out", "-"], stdin=-1, stderr=-1, cwd=tmp_path, preexec_fn=heed
    ) as process:
        process.stdin.write(MODEL * 30)  # more than a pipe holds, so the command is at work when this returns
        process.stdin.flush()
        process.send_signal(number)
        assert process.wait(60) == (-number if number == signal.SIGKILL else 128 + number)
        assert process.stderr.read() == b""
    if number != signal.SIGKILL or hasattr(os, "O_TMPFILE"):
        assert contents(tmp_path) == {"out": b"old"}


def test_a_second_signal_does_not_interrupt_the_way_out():
    script = (
        "import click, signal; from cmkit.cli import base\n"
        "stop = base.remove_partial_files = lambda: signal.raise_signal(signal.SIGTERM)\n"
        "base.run(click.Command('stop', callback=stop), 'stop')"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (128 + signal.SIGTERM, b"")


def test_a_closed_pipe_is_silent():
    with subprocess.Popen([*CMCONVERT, "-"], stdin=-1, stdout=-1, stderr=-1) as process:
        process.stdout.close()
        assert process.communicate(MODEL)[1] == b"" and process.returncode == 141


def test_a_full_disk(cmkit_cli, saved, tmp_path):
    saved("old", "out")

    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    done = cmkit_cli("cmconvert", "-o", "out", SAMPLES / "family.cm", check=False, preexec_fn=fill_up, env=environment)
    assert (done.returncode, done.stderr) == (1, "Error: out: File too large.\nFree some space, or write elsewhere.\n")
    assert contents(tmp_path) == {"out": b"old"}


@pytest.mark.parametrize("names", [["small", "large.gz"], ["large.gz", "small"]])
def test_no_file_of_a_group_is_replaced_unless_all_are_whole(saved, tmp_path, monkeypatch, names):
    def write_little(stream, data):
        if len(data) > 10:
            raise OSError(errno.ENOSPC, "No space left on device")
        return io.FileIO.write(stream, data)

    monkeypatch.setattr(sink._NamedFile, "write", write_little)
    with pytest.raises(OSError, match="No space"), sink.OutputGroup() as group:
        for name in names:
            group.open(saved("old", name)).write("new" if name == "small" else "still in a buffer at the end")
    assert contents(tmp_path) == {"small": b"old", "large.gz": b"old"}


@pytest.mark.parametrize("outputs", ["--tblout out", "-o out --tblout -"])
def test_a_pipe_is_not_told_ok_when_a_file_fails_at_the_very_end(cmkit_cli, saved, tmp_path, outputs):
    def fill_up():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    saved("old", "out")
    arguments = [*outputs.split(), SAMPLES / "family.cm", SAMPLES / "targets.fa"]
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    done = cmkit_cli("cmsearch", *arguments, check=False, preexec_fn=fill_up, env=environment)
    assert done.returncode == 1 and "out: File too large" in done.stderr and "[ok]" not in done.stdout
    assert contents(tmp_path) == {"out": b"old"}


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a limit on address space")
def test_full_standard_output_and_full_memory(tmp_path):
    def error_of(script):
        done = subprocess.run(["bash", "-c", script, "bash", *CMCONVERT], capture_output=True, text=True, cwd=SAMPLES)
        assert done.returncode == 1 and "Traceback" not in done.stderr
        return done.stderr

    assert "standard output: No space left" in error_of('"$@" family.cm > /dev/full')
    wordy = (
        "sed '/^CM/q' family.cm; tail -n +35 family.cm | head -n -45; yes 10 | head -c 30000000; tail -n 45 family.cm"
    )
    assert "out of memory" in error_of(f'({wordy}) | (ulimit -v 400000; "$@" -)')


def test_memory_is_checked_before_it_is_asked_for():
    limits.check_memory(1e6, "a little")
    with pytest.raises(InputError, match="the matrix needs 1,000,000,000 MB"):
        limits.check_memory(1e15, "the matrix")


@pytest.mark.parametrize(("words", "expected"), [("cmkit cmst", "cmstat"), ("cmkit cmstat --cut_g", "--cut_ga")])
def test_shell_completion(cmkit_cli, words, expected):
    request = {"_CMKIT_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    assert cmkit_cli(env={**os.environ, **request}).stdout == f"plain,{expected}\n"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_on_a_terminal(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    assert list(progress.tracked("abc", "letters", 3)) == ["a", "b", "c"]
    assert ("letters" in capsys.readouterr().err) == is_terminal
