"""Turning the mixdown of an edited model back into a `Model`, which can be saved or synthesised."""

from dataclasses import replace

import numpy as np

from ..io.paths import FilePath, naming_file_in_errors
from ..model import Model
from ..model.breakpoints import Labels, concatenate_partials
from ..model.noise_bands import scale_noise
from ..model.transient import scale_transient
from .document import Edits, read_edits
from .mixdown import Mixdown, make_mixdown
from .model_renderer import ModelRenderer
from .model_sound import UNLABELLED, ModelSound
from .restoring import run_restoration


def apply_edits_file(model: Model, path: FilePath) -> Model:
    """Return a model with the edits of an edits file applied."""
    sound = ModelSound(model)
    edits = read_edits(path, sound)
    with naming_file_in_errors(path):
        sound.check_edits(edits)
    # Denoising works on samples and cannot be kept in a model, so no restoration is run.
    no_restoration = run_restoration(sound, Edits())
    mixdown = make_mixdown(sound.decomposition(sound.find_notes()), edits, no_restoration)
    mixdown.warn_of_errors()
    return mixdown_to_model(mixdown)


def mixdown_to_model(mixdown: Mixdown) -> Model:
    """Return the edited model, with the faders' gains in its amplitudes. Silent partials are left out."""
    sound, partials = mixdown.decomposition.recording, mixdown.decomposition.partials
    assert isinstance(sound, ModelSound) and isinstance(mixdown.renderer, ModelRenderer)
    replacements = mixdown.renderer.replacements
    unedited = np.flatnonzero(~mixdown.changes.state.is_edited)
    points = concatenate_partials([sound.original_points.select_partials(unedited), replacements.points])
    sources = np.concatenate([partials.sources[unedited], replacements.sources])

    fader_gains = np.array(mixdown.edits.fader_gains)
    points.amplitudes[:] *= fader_gains[sources][points.owners(), None]
    is_audible = points.per_partial(points.rms_amplitudes()) > 0
    points, _ = points.select_rows(is_audible[points.owners()])
    names = [partials.names[source] for source in sources[is_audible]]
    # The name that stands for no label is dropped again, unless the model has a label of that very name.
    placeholder = None if UNLABELLED in sound.model.sources else UNLABELLED
    labels = Labels.of([None if name == placeholder else name for name in names])

    # The noise and the transients belong to the residual source, which is the last.
    model, residual_gain = sound.model, fader_gains[-1]
    noise = model.noise and scale_noise(model.noise, residual_gain)
    transients = (
        tuple(scale_transient(transient, residual_gain) for transient in model.transients) if residual_gain else ()
    )
    return replace(model, length=mixdown.length, breakpoints=points, labels=labels, noise=noise, transients=transients)
