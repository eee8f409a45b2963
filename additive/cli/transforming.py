"""The options of `resynth`, `synth` and `convert` that change a model, and the transform that applies them."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import BadParameter

from ..limits import MAX_HARMONICS, MAX_SEMITONES
from . import options

if TYPE_CHECKING:
    from ..model import Model

TRANSFORMS: options.Group = {
    "stretch": options.value_option(
        str,
        "FACTOR|MAP",
        "Make it this many times as long (2 is half speed), or map seconds before:after, such as 1:1,2:4. "
        "1:1,1:4 holds the moment at 1 s for 3 s.",
    ),
    "transpose": options.value_option(
        str,
        "SEMITONES|CURVE",
        "Change the pitch and not the length; -12 is an octave down. "
        "Or glide through seconds:semitones, such as 0:0,2:4.",
    ),
    "keep_formants": options.switch_option(
        "--keep-formants", "When transposing, keep a voice's character (its spectral envelope)."
    ),
    "shift": options.value_option(float, "HZ", "Add this to every frequency."),
    "vibrato": options.value_option(float, "DEPTH", "Scale each note's vibrato: 0 is none, and 1 is as played."),
    "reverse": options.switch_option("--reverse", "Play it backwards."),
    "select_time": options.value_option(
        str, "FROM:TO", "Keep only these seconds. Either end of a range may be left out."
    ),
    "select_frequency": options.value_option(
        str, "LOW:HIGH", "Keep only partials whose mean frequency is in this range of Hz."
    ),
    "select_level": options.value_option(str, "LOW:HIGH", "Keep only partials that peak in this range of dB."),
    "select_duration": options.value_option(str, "LOW:HIGH", "Keep only partials that last this many seconds."),
    "select_source": options.value_option(
        list[str], "NAME", "Keep only partials with this label, as from `separate --model`. Repeat it for more."
    ),
    "select_harmonics": options.value_option(
        str, "LIST", "Keep only these harmonics of each note, such as 1,3,5-8; or odd, or even."
    ),
    "select_part": options.value_option(
        list[str], "sines|transients|noise", "Keep only this part of a compact model. Repeat it for more."
    ),
    "selection_gain": options.value_option(
        str, "DB|mute", "Keep everything, and change the level of what --select options pick."
    ),
    "merge": options.value_option(list[Path], "FILE", "Add this model's or recording's partials. Repeat it for more."),
    "morph": options.value_option(Path, "FILE", "Blend the sound with this model or recording."),
    "morph_amount": options.value_option(
        str, "0..1|FROM:TO", "How far to blend, or a sweep such as 0:1. Default: 0.5."
    ),
    "morph_pitch": options.value_option(
        str, "0..1|FROM:TO", "The same for the pitch alone; 0 keeps the input's. Default: the amount."
    ),
    "morph_length": options.value_option(
        float, "0..1", "The same for the length alone; 0 keeps the input's. Default: the amount."
    ),
}
# Each of these options means nothing without the one that is named beside it.
_REQUIRED_OPTIONS = {
    "keep_formants": "transpose",
    "morph_amount": "morph",
    "morph_pitch": "morph",
    "morph_length": "morph",
}
# Each of these options gives a range to the keyword argument of `Model.select` that is named beside it.
_SELECTION_RANGES = {
    "select_time": "time",
    "select_frequency": "frequency",
    "select_level": "level_db",
    "select_duration": "duration",
}


@dataclass(frozen=True, kw_only=True)
class Transform:
    """A function from a model to a changed model. Its fields are the changes, in the order in which they apply.

    It is a dataclass, and not a closure, so that it can be sent to a worker process.
    """

    morph: Path | None
    morph_amounts: dict[str, Any]  # These are the keyword arguments of `Model.morph`.
    merge: list[Path]
    selection: dict[str, Any]  # These are the keyword arguments of `Model.select`.
    vibrato: float | None
    transpose: float | list[tuple[float, float]] | None
    keep_formants: bool
    shift: float | None
    stretch: float | list[tuple[float, float]] | None
    reverse: bool

    @property
    def inputs(self) -> list[Path]:
        """Return the files that the transform reads."""
        return [*self.merge, self.morph] if self.morph else self.merge

    @property
    def suits_vocoder(self) -> bool:
        """Return whether the phase vocoder can make all of these changes. It only stretches and transposes."""
        if self.inputs or self.selection or self.reverse or self.shift is not None or self.vibrato is not None:
            return False
        holds = isinstance(self.stretch, list) and len(dict(self.stretch)) < len(self.stretch)
        return not holds and not isinstance(self.transpose, list) and abs(self.transpose or 0) <= MAX_SEMITONES

    def __call__(self, model: "Model") -> "Model":
        from ..jobs.loading import load_or_analyze

        # A recording to morph or merge with gets the same kind of analysis as the model had.
        compact = model.compact
        if self.morph:
            model = model.morph(load_or_analyze(self.morph, compact=compact), **self.morph_amounts)
        if self.merge:
            model = model.merge(*(load_or_analyze(path, compact=compact) for path in self.merge))
        if self.selection:
            model = model.select(**self.selection)
        if self.vibrato is not None:
            model = model.vibrato(self.vibrato)
        if self.transpose is not None:
            model = model.transpose(self.transpose, keep_formants=self.keep_formants)
        if self.shift is not None:
            model = model.shift(self.shift)
        if self.stretch is not None:
            model = model.stretch(self.stretch)
        return model.reverse() if self.reverse else model


def pop_transform(arguments: dict[str, Any]) -> Transform | None:
    """Remove the options in `TRANSFORMS` from a command's arguments, and return their transform, or None if unset."""
    # Typer may give an empty list or tuple for a repeatable option that was left out.
    popped = options.pop_group(arguments, TRANSFORMS)
    given = {name: value for name, value in popped.items() if value not in ("", [], ())}
    for option, required in _REQUIRED_OPTIONS.items():
        if given.get(option, False) is not False and required not in given:
            raise BadParameter(f"it needs --{required}", param_hint=options.flag_of(option))
    if not given:
        return None
    return Transform(
        morph=given.get("morph"),
        morph_amounts={
            "amount": parse_numbers("--morph-amount", given.get("morph_amount", "0.5"), single=True, pair=True),
            "pitch": given.get("morph_pitch")
            and parse_numbers("--morph-pitch", given["morph_pitch"], single=True, pair=True),
            "length": given.get("morph_length"),
        },
        merge=list(given.get("merge", ())),
        selection=_parse_selection(given),
        vibrato=given.get("vibrato"),
        transpose=_parse_curve("--transpose", given.get("transpose")),
        keep_formants=bool(given.get("keep_formants")),
        shift=given.get("shift"),
        stretch=_parse_curve("--stretch", given.get("stretch")),
        reverse=bool(given.get("reverse")),
    )


def _parse_selection(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of `Model.select` for the --select options that were given."""
    selection = {}
    for option, keyword in _SELECTION_RANGES.items():
        if option in given:
            selection[keyword] = parse_numbers(options.flag_of(option), given[option], pair=True)
    if given.get("select_source"):
        selection["source"] = given["select_source"]
    if given.get("select_harmonics"):
        selection["harmonics"] = _parse_harmonics(given["select_harmonics"])
    if given.get("select_part"):
        selection["part"] = given["select_part"]
    if gain := given.get("selection_gain"):
        if not selection:
            raise BadParameter("it needs a --select option", param_hint="--selection-gain")
        selection["gain_db"] = -math.inf if gain == "mute" else parse_numbers("--selection-gain", gain, single=True)
    return selection


def _parse_harmonics(text: str) -> list[int]:
    """Return the numbers in a list such as "1,3,5-8", in which "odd" and "even" may stand too."""
    numbers: list[int] = []
    for word in text.replace(" ", "").lower().split(","):
        if word in ("odd", "even"):
            numbers += range(1 if word == "odd" else 2, MAX_HARMONICS + 1, 2)
        elif (found := re.fullmatch(r"(\d{1,4})(?:[-:](\d{1,4}))?", word)) and int(found[1]) <= int(
            found[2] or found[1]
        ):
            numbers += range(int(found[1]), int(found[2] or found[1]) + 1)
        else:
            raise BadParameter(
                f"{word!r} is not a number, a range such as 5-8, odd or even", param_hint="--select-harmonics"
            )
    return numbers


def _parse_curve(flag: str, text: str | None) -> float | list[tuple[float, float]] | None:
    """Return the value of --stretch or --transpose: a number, a list of pairs, or None if it was left out."""
    if text is None:
        return None
    if ":" in text:
        return [parse_numbers(flag, word, pair=True) for word in text.split(",")]
    return parse_numbers(flag, text, single=True)


def parse_numbers(flag: str, text: str, *, single: bool = False, pair: bool = False) -> Any:
    """Return the number in "N", or the tuple in "A:B", where a number that is left out is None.

    `single` and `pair` say which of the two forms the option `flag` accepts. Any other text is a usage error.
    """
    try:
        numbers = [float(word) if word.strip() else None for word in text.split(":")]
    except ValueError:
        numbers = []
    if single and len(numbers) == 1:
        return numbers[0]
    if pair and len(numbers) == 2:
        return tuple(numbers)
    forms = [form for form, accepted in (("a number", single), ("two numbers as A:B", pair)) if accepted]
    raise BadParameter(f"{text!r} is not {' or '.join(forms)}", param_hint=flag)
