"""The suggestion for a command line whose first word is not a command.

The word may be a misspelt command, the name of an effect, or a flag from another tool. It is matched against a table of
keywords, and the error then shows a command line to paste. A suggestion is never run.
"""

import os
import re
import shlex
from difflib import get_close_matches
from pathlib import PurePath

# Each command line to suggest, with the keywords that lead to it. {file} and {model} stand for the user's own file, and
# {name} for its name without the suffix.
LINES = {
    "resynth {file} -o {name}-rebuilt.wav": "resynth",
    "resynth {file} -o {name}-slow.wav --stretch 1.5": "stretch timestretch time t tempo speed slow slowdown speedup "
    "duration warp rubberband",
    "resynth {file} -o {name}-higher.wav --transpose 2": "transpose pitch pitchshift p repitch shift key semitones",
    "resynth {file} -o {name}-higher.wav --transpose 2 --keep-formants": "formant formants keepformants",
    "resynth {file} -o {name}-rebuilt.wav --residual {name}-residual.wav": "residual deconstruct",
    "resynth {file} -o {name}-blend.wav --morph other.wav": "morph blend crosssynth",
    "resynth {file} -o {name}-both.wav --merge other.wav": "merge",
    "denoise {file} -o {name}-clean.wav": "denoise dehiss hiss noise noisered noisereduce noisereduction nr "
    "removenoise spectraldenoise voicedenoise enhance",
    "denoise {file} -o {name}-clean.wav --noise 0:00-0:01": "noiseprof noiseprofile noiseprint",
    "denoise {file} -o {name}-clean.wav --hum": "dehum hum debuzz buzz",
    "denoise {file} -o {name}-clean.wav --rumble 30": "derumble rumble highpass",
    "denoise {file} -o {name}-clean.wav --clicks --hum": "clean cleanup restore restoration",
    "repair {file} -o {name}-mended.wav": "repair declick decrackle depop click clicks crackle dropouts mend fix",
    "repair {file} -o {name}-mended.wav --clipping": "declip unclip clipping",
    "repair {file} -o {name}-steady.wav --wow": "dewow deflutter wow flutter wowandflutter",
    "repair {file} -o {name}-mended.wav --gap 1.20-1.25": "gap fill inpaint interpolate spectralrepair",
    "remix {file} -o {name}-remixed.wav --gain lead=+6": "remix mix rebalance musicrebalance balance",
    "remix {file} -o {name}-backing.wav --gain lead=mute": "karaoke instrumental backing devocal removevocals "
    "vocalremover mute oops",
    "remix {file} -o {name}-lead.wav --gain rest=mute": "vocals voice acapella acappella isolate solo",
    "separate {file} -o {name}-stems": "separate split stems stem unmix demix extract twostems demucs spleeter",
    "retouch {file} -o {name}-tuned.wav --tune": "retouch tune autotune retune correct pitchcorrect melodyne",
    "edit {file}": "edit gui ui editor open listen view serve",
    "analyze {file} -o {name}.sdif": "analyze partials track model sdif spear",
    "synth {model} -o {name}-synth.wav": "synth render",
    "play {file} score.mid -o {name}-played.wav": "play perform instrument",
    "analyze {file} -o {name}.sfz --compact": "sfz sampler multisample",
    "resynth {file} -o {name}-backwards.wav --compact --reverse": "reverse backwards",
    "resynth {file} -o {name}-held.wav --compact --stretch 1:1,1:5": "hold freeze sustain",
    "resynth {file} -o {name}-plain.wav --compact --vibrato 0": "vibrato",
    "measure {file} --modes": "modes modal decay",
    "notes {file}": "notes melody chords",
    "notes {file} --midi {name}-notes.mid": "midi tomidi audiotomidi transcribe transcription",
    "notes {file} --midi {name}-notes.mid --tempo": "bpm beats",
    "convert {model} -o {name}-spear.txt": "convert export import transform",
    "plot {file} -o {name}-partials.png": "plot spectrogram sonogram draw picture show visualize",
    "info {file}": "info soxi stat stats probe inspect describe metadata",
    "measure {file}": "measure spectrum fft peaks frequency f0 tuner",
    "window --spacing 50": "window",
    "compile": "compile precompile warmup",
    "--help": "help h usage man manual docs commands list",
    "--version": "version v about",
}
_SPELLINGS = {
    "analyze": "analyse analysis",
    "synth": "synthesize synthesise synthesis",
    "resynth": "resynthesize resynthesise resynthesis",
}
# No command has these effects. They are keywords too, so that "reverb" is not taken for a misspelling of "repair".
_UNSUPPORTED_EFFECTS = (
    "trim cut crop join concat fade normalize normalise norm gain volume vol loudness compress compand "
    "eq equalizer lowpass reverb dereverb echo deess resample rate record"
)

_LINE_OF_KEYWORD = {keyword: line for line, keywords in LINES.items() for keyword in keywords.split()}
_COMMAND_OF_SPELLING = {word: command for command, words in _SPELLINGS.items() for word in words.split()}
_KEYWORDS = {*_LINE_OF_KEYWORD, *_UNSUPPORTED_EFFECTS.split()}
_KNOWN_WORDS = {*_KEYWORDS, *_COMMAND_OF_SPELLING}

# io.partials lists these suffixes too, but importing it would load NumPy.
_MODEL_SUFFIXES = (".npz", ".sdif", ".ats", ".txt", ".csv")
# difflib's usual cutoff of 0.6 suits the few commands, but among all the keywords it matches almost anything.
_MIN_KEYWORD_SIMILARITY = 0.8
_FILE_NAME = re.compile(
    r"""
    [^-].*       # The name does not start with a dash, as an option does.
    \.           # A dot begins the suffix.
    (?=\d?[a-z]) # The suffix starts with a letter, or a digit and a letter: take.wav and a.3gp, but not 0.25s.
    \w{2,4}      # It has 2 to 4 characters.
    """,
    re.IGNORECASE | re.DOTALL | re.VERBOSE,
)
_EXAMPLE_FILE = "take.wav"


def advice(words: list[str], commands: list[str]) -> str:
    """Return the error message for the command line `words`, whose first word is not one of `commands`."""
    first = words[0]
    kind = "option" if first.startswith("-") else "command"
    return f"No such {kind} {first!r}. {_suggest(words, commands)}"


def _suggest(words: list[str], commands: list[str]) -> str:
    """Return the part of the error message that says what to type instead."""
    first, *rest = words
    files = [word for word in words if _FILE_NAME.fullmatch(word) or os.path.isfile(word)]
    file = _EXAMPLE_FILE
    if files and files[0].isprintable() and not files[0].startswith("-"):
        file = files[0]

    # An exact keyword counts as one even if the working folder has a file of that name.
    starts_with_file = first in files and _normalize(first) not in _KEYWORDS
    keyword = None if starts_with_file else _closest_keyword(first, commands)
    if keyword in commands:
        # Any flags were written for this very command, so the user's own arguments are kept.
        keep_arguments = any(word.startswith("-") for word in rest) and all(map(str.isprintable, rest))
        corrected = [keyword, *rest] if keep_arguments else _fill_in(_LINE_OF_KEYWORD[keyword], file)
        return f"Did you mean {keyword!r}?" + _format_lines(corrected)

    if keyword is None:
        # With sox the effect comes last, and with Rubber Band it may follow other flags.
        keyword = _first_keyword(rest)
    if keyword is None and first in files:
        return "A command comes before the file, such as:" + _format_lines(["info", file], ["edit", file])
    if keyword is None:
        return "To list the commands:" + _format_lines(["--help"])
    if keyword not in _LINE_OF_KEYWORD:
        return f"There is no command for {keyword!r}; sox or ffmpeg may do it."

    line = _LINE_OF_KEYWORD[keyword]
    if line == "--help" and rest:
        line = _help_line(rest[0], commands)
    return "Try:" + _format_lines(_fill_in(line, file))


def _normalize(word: str) -> str:
    """Return a word in lower case, without dashes, underscores, spaces, or a value after "="."""
    return re.sub(r"[-_ ]|=.*", "", word.lower())


def _closest_keyword(word: str, commands: list[str]) -> str | None:
    """Return the keyword or command that is most like a word, or None if none is close."""
    normalized = _normalize(word)
    matches = get_close_matches(normalized, _KNOWN_WORDS, n=1, cutoff=_MIN_KEYWORD_SIMILARITY)
    if not matches and not word.startswith("-"):
        matches = get_close_matches(normalized, commands, n=1)
    return _COMMAND_OF_SPELLING.get(matches[0], matches[0]) if matches else None


def _first_keyword(words: list[str]) -> str | None:
    """Return the first of the words that is exactly a keyword, or None."""
    for word in map(_normalize, words):
        if word in _KNOWN_WORDS:
            return _COMMAND_OF_SPELLING.get(word, word)
    return None


def _help_line(topic: str, commands: list[str]) -> str:
    """Return the command line that shows help on a topic, such as "repair --help" for "declick"."""
    keyword = _closest_keyword(topic, commands)
    if keyword in _LINE_OF_KEYWORD:
        command = _LINE_OF_KEYWORD[keyword].split()[0]
        if command in commands:
            return f"{command} --help"
    return "--help"


def _fill_in(line: str, file: str) -> list[str]:
    """Return the words of one of `LINES`, with the user's file in place of {file}, {model} and {name}."""
    name = PurePath(file).stem.lstrip("-")
    model = file if file.lower().endswith(_MODEL_SUFFIXES) else f"{name}.sdif"
    return [word.format(file=file, model=model, name=name) for word in line.split()]


def _quote(word: str) -> str:
    """Return a word as this system's shell needs it. The cmd of Windows does not take single quotes."""
    if os.name != "nt":
        return shlex.quote(word)
    needs_no_quotes = re.fullmatch(r"[-\w.:/\\=+]+", word)
    return word if needs_no_quotes else f'"{word}"'


def _format_lines(*lines: list[str]) -> str:
    """Return a blank line, and then each list of arguments as an indented command line that can be pasted."""
    return "\n" + "".join("\n  additive " + " ".join(map(_quote, words)) for words in lines)
