"""What to tell someone whose first word is not a command. A guess only points the way, and never runs."""

import os
import re
import shlex
from difflib import get_close_matches
from pathlib import PurePath

# A line to paste, and the words that lead to it. {file} and {model} are the user's own, and {name} its stem.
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
    "edit {file}": "edit gui ui editor open play listen view serve",
    "analyze {file} -o {name}.sdif": "analyze partials track model sdif spear",
    "synth {model} -o {name}-synth.wav": "synth render",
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
# Named so that they are not taken for a slip of the finger: reverb is not repair.
_NOT_DONE = "trim cut crop join concat fade reverse normalize normalise norm gain volume vol loudness compress compand "
_NOT_DONE += "eq equalizer lowpass reverb dereverb echo deess resample rate record"

_LINE_OF = {word: line for line, words in LINES.items() for word in words.split()} | dict.fromkeys(
    _NOT_DONE.split(), ""
)
_COMMAND_OF = {word: command for command, words in _SPELLINGS.items() for word in words.split()}
_MODEL_SUFFIXES = (".npz", ".sdif", ".ats", ".txt", ".csv")  # io.partials has them too, but imports numpy
_LIKENESS = 0.8  # difflib's usual 0.6 suits the few commands, but among this many words it matches almost anything
_FILE_NAME = re.compile(r"[^-].*\.(?=\d?[a-z])\w{2,4}", re.IGNORECASE | re.DOTALL)  # take.wav, but not 1.5 or 0.25s


def advice(words: list[str], commands: list[str]) -> str:
    """The error for a command line whose first word is unknown."""
    first, *rest = words
    problem = f"No such {'option' if first.startswith('-') else 'command'} {first!r}."
    files = [word for word in words if _FILE_NAME.fullmatch(word) or os.path.isfile(word)]
    file = files[0] if files and files[0].isprintable() and files[0][0] != "-" else "take.wav"
    meant = _meaning(first, commands) if first not in files or _plain(first) in _LINE_OF else None
    if meant in commands:
        # Flags were written for this very command, so they are kept.
        own = any(word.startswith("-") for word in rest) and all(map(str.isprintable, rest))
        return f"{problem} Did you mean {meant!r}?" + _shown([meant, *rest] if own else _filled(_LINE_OF[meant], file))
    # With sox the effect comes last, and with Rubber Band it may follow other flags.
    meant = meant or next((word for word in map(_plain, rest) if word in _LINE_OF or word in _COMMAND_OF), None)
    if meant is None and first in files:
        return f"{problem} A command comes before the file, such as:" + _shown(["info", file], ["edit", file])
    if meant is None:
        return f"{problem} To list the commands:" + _shown(["--help"])
    if not (line := _LINE_OF[_COMMAND_OF.get(meant, meant)]):
        return f"{problem} There is no command for {meant!r}; sox or ffmpeg may do it."
    if line == "--help" and rest and (topic := _LINE_OF.get(_meaning(rest[0], commands) or "")):
        line = f"{topic.split()[0]} --help" if topic.split()[0] in commands else line
    return f"{problem} Try:" + _shown(_filled(line, file))


def _plain(word: str) -> str:
    return re.sub(r"[-_ ]|=.*", "", word.lower())


def _meaning(word: str, commands: list[str]) -> str | None:
    """The command or guess that a word is, or is nearest to."""
    plain = _plain(word)
    near = get_close_matches(plain, [*_LINE_OF, *_COMMAND_OF], 1, _LIKENESS)
    if not near and not word.startswith("-"):
        near = get_close_matches(plain, commands, 1)
    return _COMMAND_OF.get(near[0], near[0]) if near else None


def _filled(line: str, file: str) -> list[str]:
    name = PurePath(file).stem.lstrip("-")
    model = file if file.lower().endswith(_MODEL_SUFFIXES) else f"{name}.sdif"
    return [word.format(file=file, model=model, name=name) for word in line.split()]


def _quoted(word: str) -> str:
    if os.name != "nt":
        return shlex.quote(word)
    return word if re.fullmatch(r"[-\w.:/\\=+]+", word) else f'"{word}"'  # cmd takes no single quotes


def _shown(*lines: list[str]) -> str:
    return "\n" + "".join("\n  additive " + " ".join(map(_quoted, words)) for words in lines)
