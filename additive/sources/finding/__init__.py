"""Finding decides which notes each source plays. Start at `SourceSpecification`, which chooses the method.

The notes come from the lead's line, from a score, from a count of parts, from a pitch curve, or from guides. The
modules of this folder share these terms:

- A *frame* is one point of a note's pitch curve. Frames lie 8 ms (`FRAME_SECONDS`) apart.
- The *salience* is a neural network's output: at each time and pitch, the probabilities of a note, an onset, a voice
  and the melody. A *step* is one of its times. Steps lie 16 ms (`STEP_SECONDS`), or two frames, apart.
- A *slice* is one time of a piano roll. Slices lie 32 ms (`SLICE_SECONDS`), or two steps, apart.
- A *key* is a pitch as a MIDI note number, which may be fractional. It never means a tonality.
- *Note streaming* is the assignment of notes to sources, as in auditory streaming.
- A *guide* is a rough stem from another separator.
"""
