"""The mixdown, which applies a set of edits to a decomposed recording or model, and renders any span of the result.

    edited mix = restored recording + (edited stems - stems)

Restoration comes first, and the stems are those of the restored recording. So nothing is subtracted twice. Only
differences are added, so all that is not edited passes untouched. The faders are then applied by the same mixer as in
`remix`.

While the editor analyses a newly restored sound, it goes on using the stems that it has. The difference between the two
sounds is then put into the residual source, which is the last.
"""

import numpy as np

from ..errors import InputError, warn
from ..sources.mixer import SourceGain, apply_gains
from .corrections import NoteCorrector
from .decomposition import Decomposition
from .document import Edits
from .model_changes import ModelChanges
from .model_renderer import ModelRenderer
from .model_sound import ModelSound
from .recording_changes import RecordingChanges
from .recording_renderer import RecordingRenderer
from .rendering import StemRenderer, TimeSpan, play_partials, span_with_fades
from .restoring import Restoration
from .state import Changes, EditState


class Mixdown:
    """The sound of a set of edits. `make_mixdown` creates one.

    `start` and `stop` are sample indices. Sound is returned as (samples, channels), unless it is of several stems.

    Attributes:
        edits: The edits document.
        restoration: What the repairs and denoising take out of the recording.
        changes: The effect of the steps on the partials and the notes.
        renderer: The renderer of the stems with those changes.
        decomposition: The decomposition of the sound, before any edit.
        note_table: The notes, with the user's corrections.
        tuning: The reference pitch, in semitones above A440.
        length: The number of samples in the edited sound.
        errors: The error of each step that could not be applied in full, by the step's index.
    """

    def __init__(self, edits: Edits, restoration: Restoration, changes: Changes, renderer: StemRenderer) -> None:
        self.edits = edits
        self.restoration = restoration
        self.changes = changes
        self.renderer = renderer
        self.decomposition = changes.state.decomposition
        # Errors are collected and not raised, so that a saved file opens even if one of its steps fails.
        self.errors: dict[int, InputError] = {}
        steps = edits.steps if self.decomposition.is_editable else []
        for index, step in enumerate(steps):
            try:
                changes.apply(step, index)
            except InputError as error:
                self.errors[index] = error
        self.note_table = changes.state.note_table
        self.tuning = changes.state.tuning
        self.length = changes.length

    @property
    def last_step_error(self) -> InputError | None:
        """The error of the last step, if it has one. The editor then refuses to add that step."""
        return self.errors.get(len(self.edits.steps) - 1)

    def render(self, start: int, stop: int) -> np.ndarray:
        """Return the edited mix after the faders, but before any correction of wow."""
        original_sum = self.decomposition.read_stems(start, stop).sum(axis=0, dtype=float)
        stems = self.renderer.stems(start, stop)
        restored = self.restoration.sound.read(start, stop)
        mix = restored + (stems.sum(axis=0, dtype=float) - original_sum)
        gains = [SourceGain(source, gain) for source, gain in enumerate(self.edits.fader_gains) if gain != 1]
        if gains:  # Only a fader reads the stems.
            self._complete_stems(stems, start, stop)
        return apply_gains(mix, stems, gains, start, self.restoration.recording.rate)

    def stems(self, start: int, stop: int) -> np.ndarray:
        """Return the restored and edited stems before the faders, as (sources, samples, channels)."""
        stems = self.renderer.stems(start, stop)
        self._complete_stems(stems, start, stop)
        return stems

    def _complete_stems(self, stems: np.ndarray, start: int, stop: int) -> None:
        """Add to the residual stem whatever the restored sound differs by from the one that was analysed."""
        if self.restoration.sound is not self.decomposition.recording:
            stems[-1] += self.restoration.sound.read(start, stop) - self.decomposition.recording.read(start, stop)

    def residual(self, start: int, stop: int) -> np.ndarray:
        """Return the sinusoidal model's residual: the analysed sound minus the partials of all sources.

        This is not the stem of the residual source.
        """
        recording, partials = self.decomposition.recording, self.decomposition.partials
        sounding = partials.during(*span_with_fades(recording, start, stop))
        return recording.read(start, stop) - play_partials(partials.points, recording, start, stop, sounding)

    def warn_of_errors(self) -> None:
        """Give a warning for each step that could not be applied in full."""
        for index, error in self.errors.items():
            warn(f"edit {index + 1} could not be applied in full: {error}")

    def changed_spans(self, other: "Mixdown") -> list[TimeSpan]:
        """Return the spans in which the stems may differ from those of another mixdown of the same decomposition."""
        if (self.edits.steps, self.tuning) == (other.edits.steps, other.tuning):
            return []
        return self.renderer.changed_spans(other.renderer)


def make_mixdown(
    decomposition: Decomposition, edits: Edits, restoration: Restoration, previous: Mixdown | None = None
) -> Mixdown:
    """Return the mixdown of a recording or a model.

    If `previous` is a mixdown of the same decomposition, its corrected and extracted notes are used again. That saves
    time, and does not change the result.
    """
    if previous and previous.decomposition is not decomposition:
        previous = None
    corrector = previous.changes.state.corrector if previous else NoteCorrector(decomposition)
    state = EditState(decomposition, corrector, edits.tuning)
    sound = decomposition.recording
    if isinstance(sound, ModelSound):
        model_changes = ModelChanges(state)
        return Mixdown(edits, restoration, model_changes, ModelRenderer(model_changes, is_compact=sound.model.compact))
    changes = RecordingChanges(state)
    return Mixdown(edits, restoration, changes, RecordingRenderer(changes, previous.renderer if previous else None))
