"""The options of resynth and synth that edit the model."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import BadParameter

from ..limits import MAX_SEMITONES
from . import options

if TYPE_CHECKING:
    from ..model import Model

TRANSFORMS: options.Group = {
    "stretch": options.value(str, "FACTOR|MAP", "Make it this many times as long, or follow a map such as 1:1,2:4."),
    "transpose": options.value(float, "SEMITONES", "Change the pitch."),
    "keep_formants": options.switch("--keep-formants", "Keep the spectral envelope when transposing."),
    "shift": options.value(float, "HZ", "Add this to every frequency."),
    "select_time": options.value(str, "FROM:TO", "Keep only these seconds. Either end of a range may be left out."),
    "select_frequency": options.value(str, "LOW:HIGH", "Keep only partials with a mean frequency in this range."),
    "select_level": options.value(str, "LOW:HIGH", "Keep only partials that peak in this range of dB."),
    "select_duration": options.value(str, "LOW:HIGH", "Keep only partials that last this many seconds."),
    "select_source": options.value(list[str], "NAME", "Keep only this source's partials. Repeat it for more."),
    "selection_gain": options.value(str, "DB|mute", "Keep everything, and change the selection's level instead."),
    "merge": options.value(list[Path], "FILE", "Add this model's or recording's partials. Repeat it for more."),
    "morph": options.value(Path, "FILE", "Blend the note with the one in this model or recording."),
    "morph_amount": options.value(str, "0..1|FROM:TO", "How far to blend, or a sweep such as 0:1. Default: 0.5."),
}


@dataclass
class Transform:
    """Calls of Model's methods, kept as data so that they can be sent to a worker."""

    steps: list[tuple[str, tuple[Any, ...], dict[str, Any]]] = field(default_factory=list)

    @property
    def inputs(self) -> list[Path]:
        return [argument for _, arguments, _ in self.steps for argument in arguments if isinstance(argument, Path)]

    def of_whole_sound(self) -> dict[str, Any] | None:
        """The same as options of `additive.resynth`, if it can do all of it."""
        asked: dict[str, Any] = {}
        for method, arguments, keywords in self.steps:
            if method != "stretch" and (method != "transpose" or not abs(arguments[0]) <= MAX_SEMITONES):
                return None
            asked |= {method: arguments[0]} | keywords
        return asked

    def __call__(self, model: "Model") -> "Model":
        from ..jobs.modelling import model_in

        for method, arguments, keywords in self.steps:
            model = getattr(model, method)(*(model_in(a) if isinstance(a, Path) else a for a in arguments), **keywords)
        return model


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


def transform_of(arguments: dict[str, Any]) -> Transform | None:
    """Take the options out of `arguments`. They apply in the order morph, merge, select, transpose, shift, stretch."""
    asked, transform = options.take(arguments, TRANSFORMS), Transform()
    for option, needed in (("keep_formants", "transpose"), ("morph_amount", "morph")):
        if asked.get(option) and needed not in asked:
            raise BadParameter(f"it needs --{needed}", param_hint="--" + option.replace("_", "-"))
    if "morph" in asked:
        amount = _numbers("--morph-amount", asked.get("morph_amount", "0.5"), (1, 2))
        transform.steps.append(("morph", (asked["morph"], amount), {}))
    if asked.get("merge"):
        transform.steps.append(("merge", tuple(asked["merge"]), {}))
    ranges = {"time": "time", "frequency": "frequency", "level": "level_db", "duration": "duration"}
    selection = {
        k: _numbers(f"--select-{n}", asked[f"select_{n}"], (2,)) for n, k in ranges.items() if f"select_{n}" in asked
    }
    if asked.get("select_source"):
        selection["source"] = asked["select_source"]
    if gain := asked.get("selection_gain"):
        if not selection:
            raise BadParameter("it needs a --select option", param_hint="--selection-gain")
        selection["gain_db"] = -math.inf if gain == "mute" else _numbers("--selection-gain", gain, (1,))
    if selection:
        transform.steps.append(("select", (), selection))
    if "transpose" in asked:
        transform.steps.append(
            ("transpose", (asked["transpose"],), {"keep_formants": bool(asked.get("keep_formants"))})
        )
    if "shift" in asked:
        transform.steps.append(("shift", (asked["shift"],), {}))
    if text := asked.get("stretch"):
        pairs = [_numbers("--stretch", word, (2,)) for word in text.split(",")] if ":" in text else None
        transform.steps.append(("stretch", (pairs or _numbers("--stretch", text, (1,)),), {}))
    return transform if transform.steps else None
