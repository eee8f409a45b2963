"""One recorded note is played here as an instrument.

1. single_note.py finds the note, instrument.py puts its partials and noise on common frames, and loop.py finds the part
   that can be repeated.
2. voice.py reads those frames for one note of a score: through the attack, round the loop, and into the release.
3. performance.py adds the voices of a score, all at once or a few seconds at a time.

sfz.py writes the instrument as samples for a sampler.
"""
