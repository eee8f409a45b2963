"""The edits that the editor saves, and how they sound.

    document.py, steps.py      the edits, and their JSON file
    decomposition.py           what is edited: a sound's stems, partials (partials.py) and notes (note_table.py)
    state.py                   what the steps have done so far, including corrections of notes (corrections.py)
    mixdown.py                 applies the steps, and mixes the edited stems; start here
    restoring.py               what restoration takes out of the recording, before it is decomposed
    preview.py                 the decomposition of one passage, until that of the whole is done

A mixdown is given two objects that differ between a recording and a model:

                               for a recording           for a model (model_sound.py)
    what the steps change      recording_changes.py      model_changes.py
    how the stems then sound   recording_renderer.py     model_renderer.py

Throughout this folder, a "row" is one breakpoint: an index into the flat arrays that hold all partials end to end.
The last source is always the residual source, which holds whatever the other sources leave. Users and files know it
by the name "rest". By default there is one other source, the lead, which is the main melody.
"""
