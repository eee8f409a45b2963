"""The options of resynth, synth and convert that edit the model."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import BadParameter

from ..limits import MAX_SEMITONES
from . import options

if TYPE_CHECKING:
    from ..model import Model

TRANSFORMS: options.Group = {
    "stretch": options.value(
        str,
        "FACTOR|MAP",
        "Make it this many times as long (2 is half speed), or map seconds before:after, such as 1:1,2:4.",
    ),
    "transpose": options.value(float, "SEMITONES", "Change the pitch and not the length; -12 is an octave down."),
    "keep_formants": options.switch(
        "--keep-formants", "When transposing, keep a voice's character (its spectral envelope)."
    ),
    "shift": options.value(float, "HZ", "Add this to every frequency."),
    "select_time": options.value(str, "FROM:TO", "Keep only these seconds. Either end of a range may be left out."),
    "select_frequency": options.value(
        str, "LOW:HIGH", "Keep only partials whose mean frequency is in this range of Hz."
    ),
    "select_level": options.value(str, "LOW:HIGH", "Keep only partials that peak in this range of dB."),
    "select_duration": options.value(str, "LOW:HIGH", "Keep only partials that last this many seconds."),
    "select_source": options.value(
        list[str], "NAME", "Keep only partials with this label, as from `separate --model`. Repeat it for more."
    ),
    "select_part": options.value(
        list[str], "sines|transients|noise", "Keep only this part of a compact model. Repeat it for more."
    ),
    "selection_gain": options.value(
        str, "DB|mute", "Keep everything, and change the level of what --select options pick."
    ),
    "merge": options.value(list[Path], "FILE", "Add this model's or recording's partials. Repeat it for more."),
    "morph": options.value(Path, "FILE", "Blend a single note with the one in this model or recording."),
    "morph_amount": options.value(str, "0..1|FROM:TO", "How far to blend, or a sweep such as 0:1. Default: 0.5."),
}


@dataclass(frozen=True, kw_only=True)
class Transform:
    """The changes to a model, in the order that they apply. It is data, so that it can be sent to a worker."""

    morph: Path | None
    morph_amount: float | tuple[float, float]
    merge: list[Path]
    selection: dict[str, Any]  # the keywords of Model.select
    transpose: float | None
    keep_formants: bool
    shift: float | None
    stretch: float | list[tuple[float, float]] | None

    @property
    def inputs(self) -> list[Path]:
        return self.merge + ([self.morph] if self.morph else [])

    def of_whole_sound(self) -> dict[str, Any] | None:
        """The same as options of `additive.resynth`, if it can do all of it."""
        if self.inputs or self.selection or self.shift is not None or not abs(self.transpose or 0) <= MAX_SEMITONES:
            return None
        return {"stretch": self.stretch, "transpose": self.transpose, "keep_formants": self.keep_formants}

    def __call__(self, model: "Model") -> "Model":
        from ..jobs.modelling import model_in

        other = partial(model_in, compact=model.compact)  # a recording is analysed as the model was
        if self.morph:
            model = model.morph(other(self.morph), self.morph_amount)
        if self.merge:
            model = model.merge(*map(other, self.merge))
        if self.selection:
            model = model.select(**self.selection)
        if self.transpose is not None:
            model = model.transpose(self.transpose, keep_formants=self.keep_formants)
        if self.shift is not None:
            model = model.shift(self.shift)
        return model if self.stretch is None else model.stretch(self.stretch)


def _numbers(flag: str, text: str, counts: tuple[int, ...]) -> Any:
    """Read N or A:B, where a missing end is None."""
    try:
        values = [float(word) if word.strip() else None for word in text.split(":")]
        if len(values) in counts:
            return values[0] if len(values) == 1 else tuple(values)
    except ValueError:
        pass
    forms = " or ".join(("a number", "two numbers as A:B")[count - 1] for count in counts)
    raise BadParameter(f"{text!r} is not {forms}", param_hint=flag)


def _selection(asked: dict[str, Any]) -> dict[str, Any]:
    ranges = {"time": "time", "frequency": "frequency", "level": "level_db", "duration": "duration"}
    selection = {
        k: _numbers(f"--select-{n}", asked[f"select_{n}"], (2,)) for n, k in ranges.items() if f"select_{n}" in asked
    }
    if asked.get("select_source"):
        selection["source"] = asked["select_source"]
    if asked.get("select_part"):
        selection["part"] = asked["select_part"]
    if gain := asked.get("selection_gain"):
        if not selection:
            raise BadParameter("it needs a --select option", param_hint="--selection-gain")
        selection["gain_db"] = -math.inf if gain == "mute" else _numbers("--selection-gain", gain, (1,))
    return selection


def _stretch(text: str) -> float | list[tuple[float, float]]:
    if ":" in text:
        return [_numbers("--stretch", word, (2,)) for word in text.split(",")]
    return _numbers("--stretch", text, (1,))


def transform_of(arguments: dict[str, Any]) -> Transform | None:
    """Take the options out of `arguments`. None if they ask for no change."""
    asked = {name: value for name, value in options.take(arguments, TRANSFORMS).items() if value not in ("", [], ())}
    for option, needed in (("keep_formants", "transpose"), ("morph_amount", "morph")):
        if asked.get(option) and needed not in asked:
            raise BadParameter(f"it needs --{needed}", param_hint=options.flag_of(option))
    if not asked:
        return None
    return Transform(
        morph=asked.get("morph"),
        morph_amount=_numbers("--morph-amount", asked.get("morph_amount", "0.5"), (1, 2)),
        merge=list(asked.get("merge", ())),
        selection=_selection(asked),
        transpose=asked.get("transpose"),
        keep_formants=bool(asked.get("keep_formants")),
        shift=asked.get("shift"),
        stretch=_stretch(asked["stretch"]) if "stretch" in asked else None,
    )
