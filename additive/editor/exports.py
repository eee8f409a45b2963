"""The page's Export. A request picks a kind and a format, and never a name."""

import math
import shutil
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ..edits.exporting import export, export_notes, peak_of, stem_paths
from ..edits.mixdown import Mixdown
from ..edits.model_mixdown import ModelMixdown
from ..errors import InputError, check_choice, check_number, warnings_to
from ..io.audio.description import Sound
from ..io.audio.formats import FORMATS, LOSSY
from ..io.audio.writing import Encoding
from ..io.partials.formats import FORMATS as MODEL_FORMATS
from ..io.paths import check_outputs
from .remedies import for_the_page

_SAFE_PEAK_DB = -0.3  # what "auto" headroom leaves


class Conflict(InputError):
    """The page must ask, or catch up, before the request can go ahead."""


class Destination(NamedTuple):
    output: Path
    encoding: Encoding
    inputs: list[Path]  # which are never replaced
    source_format: str

    @property
    def partials_format(self) -> str:
        """The output's if it is one, or else the source's."""
        return next(own for own in (self.output.suffix.lower(), self.source_format, ".npz") if own in MODEL_FORMATS)


def _without(folder: PurePath, remark: str) -> str:
    """Name files from within `folder`, whichever separator the system has."""
    return remark.replace(str(folder / "_").removesuffix("_"), "")


class Export:
    """`request` may give "what" (mix, stems, notes or partials), "format", "bits", "headroom" and "overwrite"."""

    def __init__(self, mixdown: Mixdown, sound: Sound, destination: Destination, request: dict[str, Any]) -> None:
        self._mixdown, self._sound, self._destination, self._request = mixdown, sound, destination, request
        kinds = ["mix", "stems", "notes"] + ["partials"] * isinstance(mixdown, ModelMixdown)
        own = destination.output.suffix.lower()
        self._what = check_choice(
            "what to export", request.get("what", "partials" if own in MODEL_FORMATS else "mix"), kinds
        )
        formats = {"partials": list(MODEL_FORMATS), "notes": [".mid"]}.get(self._what, list(FORMATS))
        own = destination.partials_format if self._what == "partials" else own
        self._suffix = check_choice("the format", request.get("format", own if own in formats else formats[0]), formats)

    def write(self) -> str:
        """Write beside the chosen output, and return a message for the user."""
        place = self._place(self._destination.output.parent)
        paths = self._paths(place)
        check_outputs(paths, self._destination.inputs)
        if not self._request.get("overwrite", True) and any(path.exists() for path in paths):
            raise Conflict(f"{place} already exists.")
        return ". ".join([f"Exported to {place}", *self._write(paths)])

    def for_download(self, folder: Path) -> tuple[Path, list[str]]:
        """One file in `folder`, and any remarks on it."""
        place = self._place(folder)
        remarks = [_without(folder, remark) for remark in self._write(self._paths(place))]
        return Path(shutil.make_archive(str(place), "zip", place)) if self._what == "stems" else place, remarks

    def _place(self, folder: Path) -> Path:
        output = self._destination.output
        same = self._what != "stems" and self._suffix == output.suffix.lower()
        return folder / (output.name if same else output.stem + (".stems" if self._what == "stems" else self._suffix))

    def _paths(self, place: Path) -> list[Path]:
        if self._what != "stems":
            return [place]
        return [*stem_paths(self._mixdown.parts.names, place, self._suffix), place / "notes.mid"]

    def _write(self, paths: list[Path]) -> list[str]:
        mixdown, stems, heard = self._mixdown, self._what == "stems", list[str]()
        with warnings_to(heard.append):
            if isinstance(mixdown, ModelMixdown) and self._what == "partials":
                mixdown.model().save(paths[0])
            elif self._what == "notes":
                export_notes(mixdown, paths[0])
            else:
                encoding = self._encoding(heard)
                export(mixdown, self._sound, paths[:-1] if stems else paths, encoding, stems)
                if stems:
                    export_notes(mixdown, paths[-1])
        if self._what in ("mix", "partials") and any(fader.solo for fader in mixdown.edits.faders):
            heard.append("Solo was on, so it holds only the soloed sources")
        return [for_the_page(line) for line in heard]

    def _encoding(self, heard: list[str]) -> Encoding:
        encoding, headroom = self._destination.encoding, self._request.get("headroom", 0)
        encoding = replace(encoding, bits=None if self._suffix in LOSSY else self._request.get("bits", encoding.bits))
        if headroom != "auto":
            return replace(encoding, gain_db=encoding.gain_db - check_number("the headroom", headroom, 0, 60, "dB"))
        peak_db = 20 * math.log10(peak_of(self._mixdown, self._what == "stems") + 1e-30) + encoding.gain_db
        if peak_db <= 0:
            return encoding
        heard.append(f"It was lowered by {peak_db - _SAFE_PEAK_DB:.1f} dB, so that it does not clip")
        return replace(encoding, gain_db=encoding.gain_db - peak_db + _SAFE_PEAK_DB)
