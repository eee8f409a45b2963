"""The page's Export. A request chooses what to export and in which format, but can never name a file."""

import math
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ..edits.edited_model import mixdown_to_model
from ..edits.exporting import export_mix, export_notes, export_stems, peak_amplitude, stem_paths
from ..edits.mixdown import Mixdown
from ..edits.model_sound import ModelSound
from ..errors import InputError, check_choice, check_number, warn, warnings_to
from ..io.audio.description import DescribedRecording
from ..io.audio.formats import FORMATS, LOSSY
from ..io.audio.writing import SampleEncoding, depths_of
from ..io.partials import sdif
from ..io.partials.formats import FORMATS as MODEL_FORMATS
from ..io.paths import check_outputs
from ..sources.finding.specification import RESIDUAL_NAME
from .remedies import reword_for_page

# With "auto" headroom, a sound that would clip is lowered until its peak lies here.
_AUTO_PEAK_DB = -0.3
_MAX_HEADROOM_DB = 60
# This is added to the peak, so that silence has a finite level in dB.
_AMPLITUDE_FLOOR = 1e-30
_NOTES_NAME = "notes.mid"
_MAX_STEM_AGE_SECONDS = 20  # An export writes that file within this time after its stems.
_REASON_FOR_SDIF_TYPE = {
    "RBEP": "1TRC cannot hold partials at times of their own, and fewer programs read RBEP",
    "1TRC": "all partials share their times, and more programs read 1TRC",
}


class Conflict(InputError):
    """A request that can go ahead only after the page has asked the user, or has fetched newer edits."""


class Destination(NamedTuple):
    """Where and how a session exports, as the command line set it."""

    output: Path
    encoding: SampleEncoding
    inputs: list[Path]  # the files that an export must never replace
    source_format: str  # the suffix of the file that is being edited
    original: Path | None  # that file

    @property
    def partials_format(self) -> str:
        """The default suffix for partials: the first model format among the output's, the source's and ".npz"."""
        suffixes = self.output.suffix.lower(), self.source_format, ".npz"
        return next(suffix for suffix in suffixes if suffix in MODEL_FORMATS)


def strip_folder(folder: PurePath, message: str) -> str:
    """Return a message in which the paths of files in `folder` are shortened to their names."""
    # Joining a dummy name gives the folder with the system's own separator after it.
    prefix = str(folder / "_").removesuffix("_")
    return message.replace(prefix, "")


@cache
def depths_by_format() -> dict[str, list[str]]:
    """Return the bit depths that can be chosen for each audio format."""
    return {suffix: depths_of(suffix) for suffix in FORMATS}


def _exported_stems(folder: Path) -> list[Path]:
    """Return the stems that an earlier export wrote into a folder, unless they have been changed since.

    Its MIDI file was written last, and names them.
    """
    import mido

    try:
        written_at = (folder / _NOTES_NAME).stat().st_mtime
        tracks = [track.name for track in mido.MidiFile(folder / _NOTES_NAME, charset="utf-8").tracks]
    except (OSError, EOFError, ValueError):
        return []
    names = list(dict.fromkeys([*tracks, RESIDUAL_NAME]))

    def age_of(path: Path) -> float:
        return written_at - path.stat().st_mtime

    def written_just_before(suffix: str) -> list[Path]:
        paths = stem_paths(names, folder, suffix)
        return [path for path in paths if path.is_file() and 0 <= age_of(path) < _MAX_STEM_AGE_SECONDS]

    # An export has one format, so files in any but the latest are the user's own.
    return min(map(written_just_before, FORMATS), key=lambda paths: min(map(age_of, paths), default=math.inf))


class Export:
    """One checked request to export, which can be written beside the output or for a download.

    The request may give "what" (mix, stems, notes or partials), "format", "bits", "headroom" and "overwrite".
    """

    def __init__(
        self, mixdown: Mixdown, sound: DescribedRecording, destination: Destination, request: dict[str, Any]
    ) -> None:
        self._mixdown = mixdown
        self._sound = sound
        self._destination = destination
        self._request = request
        self._output_suffix = destination.output.suffix.lower()
        self._kind = self._choose_kind()
        self._suffix = self._choose_suffix()

    def _choose_kind(self) -> str:
        """Return what to export. By default that is the mix, or the partials if the output is a model file."""
        kinds = ["mix", "stems", "notes"]
        if isinstance(self._sound, ModelSound):
            kinds.append("partials")
        default = "partials" if self._output_suffix in MODEL_FORMATS else "mix"
        return check_choice("what to export", self._request.get("what", default), kinds)

    def _choose_suffix(self) -> str:
        """Return the format to export in. By default that is the output's, if it suits what is exported."""
        if self._kind == "partials":
            allowed, default = list(MODEL_FORMATS), self._destination.partials_format
        else:
            allowed = [".mid"] if self._kind == "notes" else list(FORMATS)
            default = self._output_suffix if self._output_suffix in allowed else allowed[0]
        return check_choice("the format", self._request.get("format", default), allowed)

    def write(self) -> str:
        """Write the files beside the chosen output, and return a message for the user."""
        target = self._target_in(self._destination.output.parent)
        paths = self._file_paths(target)
        check_outputs(paths, self._destination.inputs)
        if not self._request.get("overwrite", True) and any(path.exists() for path in paths):
            raise Conflict(f"{target} already exists.")
        old_stems = _exported_stems(target) if self._kind == "stems" else []
        warnings = self._write_files(paths)
        kept = [path for path in [*paths, *self._destination.inputs] if path.exists()]
        for old in filter(Path.exists, old_stems):
            if not any(map(old.samefile, kept)):  # On some disks, names that differ in case are one file.
                old.unlink()
        return ". ".join([f"Exported to {target}", *warnings])

    def write_for_download(self, folder: Path) -> tuple[Path, list[str]]:
        """Write into a temporary folder, and return the one file to download and any warnings. Stems are zipped."""
        target = self._target_in(folder)
        warnings = [strip_folder(folder, warning) for warning in self._write_files(self._file_paths(target))]
        if self._kind == "stems":
            target = Path(shutil.make_archive(str(target), "zip", target))
        return target, warnings

    def _target_in(self, folder: Path) -> Path:
        """Return the file to write in `folder`, or for stems the subfolder. It is named after the output."""
        output = self._destination.output
        if self._kind == "stems":
            return folder / f"{output.stem}.stems"
        return folder / (output.name if self._suffix == self._output_suffix else output.stem + self._suffix)

    def _file_paths(self, target: Path) -> list[Path]:
        """Return every file that the export writes. Stems are followed by a MIDI file of their notes."""
        if self._kind != "stems":
            return [target]
        return [*stem_paths(self._mixdown.decomposition.names, target, self._suffix), target / _NOTES_NAME]

    def _write_files(self, paths: list[Path]) -> list[str]:
        """Write the files that `_file_paths` named, and return the warnings for the user."""
        mixdown = self._mixdown
        warnings: list[str] = []
        with warnings_to(warnings.append):
            mixdown.warn_of_errors()
            if self._kind == "partials":
                mixdown_to_model(mixdown).save(paths[0])
                self._warn_of_new_sdif_type(paths[0])
            elif self._kind == "notes":
                export_notes(mixdown, paths[0])
            elif self._kind == "mix":
                export_mix(mixdown, self._sound, paths[0], self._choose_encoding(warnings))
            else:
                *audio_paths, midi_path = paths
                export_stems(mixdown, self._sound, audio_paths, self._choose_encoding(warnings))
                export_notes(mixdown, midi_path)
        if self._kind in ("mix", "partials") and any(fader.solo for fader in mixdown.edits.faders):
            warnings.append("Solo was on, so it holds only the soloed sources")
        return [reword_for_page(warning) for warning in warnings]

    def _warn_of_new_sdif_type(self, written: Path) -> None:
        """Warn if an SDIF file was written with another type of frame than the one that is being edited has."""
        original = self._destination.original
        if original and original.exists() and self._suffix == self._destination.source_format == ".sdif":
            old, new = sdif.track_type(original), sdif.track_type(written)
            if old and new and old != new:
                warn(f"Its frames are {new}, where the original's are {old}: {_REASON_FOR_SDIF_TYPE[new]}")

    def _choose_encoding(self, warnings: list[str]) -> SampleEncoding:
        """Return the encoding with the requested depth and headroom. Add to `warnings` if "auto" lowers the level."""
        encoding = self._destination.encoding
        # The command's --bits is for the output's own format, and another may not be able to hold it.
        is_possible = self._suffix == self._output_suffix or str(encoding.bits) in depths_of(self._suffix)
        default_bits = encoding.bits if is_possible else None
        bits = None if self._suffix in LOSSY else self._request.get("bits", default_bits)
        encoding = replace(encoding, bits=bits)
        headroom = self._request.get("headroom", 0)
        if headroom != "auto":
            headroom_db = check_number("the headroom", headroom, 0, _MAX_HEADROOM_DB, "dB")
            return replace(encoding, gain_db=encoding.gain_db - headroom_db)
        peak = peak_amplitude(self._mixdown, stems=self._kind == "stems")
        peak_db = 20 * math.log10(peak + _AMPLITUDE_FLOOR) + encoding.gain_db
        if peak_db <= 0:
            return encoding
        warnings.append(f"It was lowered by {peak_db - _AUTO_PEAK_DB:.1f} dB, so that it does not clip")
        return replace(encoding, gain_db=encoding.gain_db - peak_db + _AUTO_PEAK_DB)
