"""Help, its examples, and what a wrong guess at a command is told."""

import re
import shlex
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from additive.cli import app, guesses, runner

COMMANDS = get_command(app).commands
WITHOUT_A_JOB = {"edit", "info", "measure", "window", "compile"}  # These do their work without cli.runner.


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def shown(*words, status=0, width=80):
    result = CliRunner().invoke(app, words, prog_name="additive", terminal_width=width, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def lines_to_paste(text):
    return [shlex.split(line)[1:] for line in text.splitlines() if re.match(" +additive ", line)]


@pytest.fixture
def accept(monkeypatch):
    """Parse a line, and let the command read its values, up to where the job would start."""
    for name in ("run", "run_one"):
        monkeypatch.setattr(runner, name, lambda *_, **__: None)

    def check(words):
        if words[0] in WITHOUT_A_JOB:
            COMMANDS[words[0]].make_context(words[0], words[1:])
        else:
            shown(*words)

    return check


@pytest.mark.parametrize("name", COMMANDS)
def test_values_have_plain_names_and_every_default_is_told(name):
    text = shown(name, "--help")
    assert not re.search(r"[{}<>]|\[\[|\[(default|required)|\b(None|TEXT|INTEGER|FLOAT|PATH)\b", text)
    for parameter in COMMANDS[name].params:
        if parameter.param_type_name == "option":
            assert parameter.help
            assert all(flag in text for flag in parameter.opts + parameter.secondary_opts)
        if default := parameter.default:
            told = f"{default:g}" if isinstance(default, float) else "" if default is True else default
            assert f"Default: {told}" in parameter.help


@pytest.mark.parametrize("usage", ["remix [OPTIONS] IN...", "convert [OPTIONS] MODEL [OUT]", "info [OPTIONS] FILE"])
def test_usage_is_plain_in_help_and_in_errors(usage):
    name = usage.split()[0]
    assert shown(name, "-h").startswith(f"Usage: additive {usage}\n")
    assert shown(name, status=2).startswith(f"Usage: additive {usage}\n")


@pytest.mark.parametrize("width", [40, 50, 78, 110])
def test_summaries_are_whole(width):
    text = "".join(shown("--help", width=width).split())
    for name, command in COMMANDS.items():
        assert name + "".join(command.callback.__doc__.splitlines()[0].split()) in text


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_two_examples_that_the_command_accepts(name, accept):
    narrow, wide = (shown(name, "-h", width=width).partition("\nExamples:\n")[2] for width in (40, 200))
    examples = lines_to_paste(narrow)
    assert narrow == wide
    assert [words[0] for words in examples] == [name, name]
    assert lines_to_paste(narrow.splitlines()[-1]) == examples[1:]
    for words in examples:
        accept(words)


def test_every_guess_is_refused_with_a_line_that_is_accepted(accept):
    words = [word for row in guesses.LINES.values() for word in row.split()]
    assert len(words) == len(set(words))
    assert set(COMMANDS) <= set(words)
    for row in guesses.LINES.values():
        (line,) = lines_to_paste(shown(row.split()[-1].upper(), status=2))
        accept(line)


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("stretch", "resynth take.wav -o take-slow.wav --stretch 1.5"),
        ("Time_Stretch 1.25 in/a.mp3", "resynth in/a.mp3 -o a-slow.wav --stretch 1.5"),
        ("strech", "resynth take.wav -o take-slow.wav --stretch 1.5"),
        ("-t 2 a.wav b.wav", "resynth a.wav -o a-slow.wav --stretch 1.5"),
        ("a.wav b.wav pitch 200", "resynth a.wav -o a-higher.wav --transpose 2"),
        ("--two-stems=vocals a.mp3", "separate a.mp3 -o a-stems"),
        ("De-clip a.wav", "repair a.wav -o a-mended.wav --clipping"),
        ("karaoke 'my {0} song.mp3'", "remix 'my {0} song.mp3' -o 'my {0} song-backing.wav' --gain lead=mute"),
        ("analyse a.wav -o b.npz", "analyze a.wav -o b.npz"),
        ("analyse a.wav", "analyze a.wav -o a.sdif"),
        ("a.wav analyse", "analyze a.wav -o a.sdif"),
        ("denois a.wav -o b.wav --hum", "denoise a.wav -o b.wav --hum"),
        ("synthesize m.npz", "synth m.npz -o m-synth.wav"),
        ("seperate", "separate take.wav -o take-stems"),
        ("INFO a.wav", "info a.wav"),
        ("stretch.wav", "info stretch.wav"),
        ("help", "--help"),
        ("help remix", "remix --help"),
        ("help declick", "repair --help"),
        ("help version", "--help"),
        ("-V", "--version"),
        ("--verison", "--version"),
        ("xyzzy", "--help"),
        ("''", "--help"),
    ],
)
def test_a_guess_points_to_its_command(typed, expected):
    assert lines_to_paste(shown(*shlex.split(typed), status=2))[0] == shlex.split(expected)


def test_what_is_not_done_is_not_taken_for_a_typo():
    assert "no command for 'resample'" in shown("resample", "a.wav", status=2)


@pytest.mark.parametrize("before", [[], ["stretch"], ["analyse", "-o"], ["help"]])
@pytest.mark.parametrize("word", ["a\x1b[2J.wav", "a\nb.wav", "--\x07", "\udcff.wav"])
def test_the_users_text_stays_plain(before, word):
    assert shown(*before, word, status=2).replace("\n", "").isprintable()
    assert "\nb.wav" not in shown(*before, word, status=2)


@pytest.mark.parametrize("words", [["retouch", "--help"], ["stretch", "a.wav"]])
def test_neither_help_nor_a_guess_waits_for_numpy(words):
    result = subprocess.run([sys.executable, "-X", "importtime", "-m", "additive", *words], capture_output=True)
    assert b"additive re" in result.stdout + result.stderr
    assert b"numpy" not in result.stderr
