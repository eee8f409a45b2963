"""Extraction turns each source's notes into its sound (its stem). Start at `stems.py`.

The modules of this folder share these terms:

- A *frame* is one point of a note's pitch curve. Frames lie 8 ms (`FRAME_SECONDS`) apart.
- An *STFT frame* is one spectrum of an STFT, and is always named in full. STFT frames lie one *hop* apart.
- A *row* is one frame of one note. `Harmonics` holds the rows of all notes of a block, note after note, so most arrays
  have the shape (rows, harmonics) or (rows, channels, harmonics).
- A row's *presence*, from 0 to 1, says how surely the note sounds there. It fades out past the note's ends.
- Two harmonics *overlap* if they belong to different notes and lie too close in frequency to be measured apart.
- The *background* is everything in the mix that is not one of the notes.
- The *residual* is what remains of the mix when the fitted harmonics are subtracted.
"""
