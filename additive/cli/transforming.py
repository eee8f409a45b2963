"""The options of `resynth`, `synth` and `convert` that change a model, and the transform that applies them."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import BadParameter

from ..limits import MAX_SEMITONES
from . import options

if TYPE_CHECKING:
    from ..model import Model

TRANSFORMS: options.Group = {
    "stretch": options.value_option(
        str,
        "FACTOR|MAP",
        "Make it this many times as long (2 is half speed), or map seconds before:after, such as 1:1,2:4.",
    ),
    "transpose": options.value_option(
        float, "SEMITONES", "Change the pitch and not the length; -12 is an octave down."
    ),
    "keep_formants": options.switch_option(
        "--keep-formants", "When transposing, keep a voice's character (its spectral envelope)."
    ),
    "shift": options.value_option(float, "HZ", "Add this to every frequency."),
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
    "select_part": options.value_option(
        list[str], "sines|transients|noise", "Keep only this part of a compact model. Repeat it for more."
    ),
    "selection_gain": options.value_option(
        str, "DB|mute", "Keep everything, and change the level of what --select options pick."
    ),
    "merge": options.value_option(list[Path], "FILE", "Add this model's or recording's partials. Repeat it for more."),
    "morph": options.value_option(Path, "FILE", "Blend a single note with the one in this model or recording."),
    "morph_amount": options.value_option(
        str, "0..1|FROM:TO", "How far to blend, or a sweep such as 0:1. Default: 0.5."
    ),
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
    morph_amount: float | tuple[float, float]
    merge: list[Path]
    selection: dict[str, Any]  # These are the keyword arguments of `Model.select`.
    transpose: float | None
    keep_formants: bool
    shift: float | None
    stretch: float | list[tuple[float, float]] | None

    @property
    def inputs(self) -> list[Path]:
        """Return the files that the transform reads."""
        return [*self.merge, self.morph] if self.morph else self.merge

    @property
    def suits_vocoder(self) -> bool:
        """Return whether the phase vocoder can make all of these changes. It only stretches and transposes."""
        needs_partials = self.inputs or self.selection or self.shift is not None
        return not needs_partials and abs(self.transpose or 0) <= MAX_SEMITONES

    def __call__(self, model: "Model") -> "Model":
        from ..jobs.loading import load_or_analyze

        # A recording to morph or merge with gets the same kind of analysis as the model had.
        compact = model.compact
        if self.morph:
            model = model.morph(load_or_analyze(self.morph, compact=compact), self.morph_amount)
        if self.merge:
            model = model.merge(*(load_or_analyze(path, compact=compact) for path in self.merge))
        if self.selection:
            model = model.select(**self.selection)
        if self.transpose is not None:
            model = model.transpose(self.transpose, keep_formants=self.keep_formants)
        if self.shift is not None:
            model = model.shift(self.shift)
        if self.stretch is not None:
            model = model.stretch(self.stretch)
        return model


def pop_transform(arguments: dict[str, Any]) -> Transform | None:
    """Remove the options in `TRANSFORMS` from a command's arguments, and return their transform, or None if unset."""
    # Typer may give an empty list or tuple for a repeatable option that was left out.
    popped = options.pop_group(arguments, TRANSFORMS)
    given = {name: value for name, value in popped.items() if value not in ("", [], ())}
    for option, required in (("keep_formants", "transpose"), ("morph_amount", "morph")):
        if given.get(option) and required not in given:
            raise BadParameter(f"it needs --{required}", param_hint=options.flag_of(option))
    if not given:
        return None
    return Transform(
        morph=given.get("morph"),
        morph_amount=_parse_numbers("--morph-amount", given.get("morph_amount", "0.5"), single=True, pair=True),
        merge=list(given.get("merge", ())),
        selection=_parse_selection(given),
        transpose=given.get("transpose"),
        keep_formants=bool(given.get("keep_formants")),
        shift=given.get("shift"),
        stretch=_parse_stretch(given["stretch"]) if "stretch" in given else None,
    )


def _parse_selection(given: dict[str, Any]) -> dict[str, Any]:
    """Return the keyword arguments of `Model.select` for the --select options that were given."""
    selection = {}
    for option, keyword in _SELECTION_RANGES.items():
        if option in given:
            selection[keyword] = _parse_numbers(options.flag_of(option), given[option], pair=True)
    if given.get("select_source"):
        selection["source"] = given["select_source"]
    if given.get("select_part"):
        selection["part"] = given["select_part"]
    if gain := given.get("selection_gain"):
        if not selection:
            raise BadParameter("it needs a --select option", param_hint="--selection-gain")
        selection["gain_db"] = -math.inf if gain == "mute" else _parse_numbers("--selection-gain", gain, single=True)
    return selection


def _parse_stretch(text: str) -> float | list[tuple[float, float]]:
    """Return the value of --stretch as a factor, or as a list of (seconds before, seconds after) pairs."""
    if ":" in text:
        return [_parse_numbers("--stretch", word, pair=True) for word in text.split(",")]
    return _parse_numbers("--stretch", text, single=True)


def _parse_numbers(flag: str, text: str, *, single: bool = False, pair: bool = False) -> Any:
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
