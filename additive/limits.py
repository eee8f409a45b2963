"""These limits stand apart because the command line needs them before it imports any signal processing."""

# A whole recording may be transposed this far either way. The work grows with the frequency ratio.
MAX_SEMITONES = 48
# This is the largest gain that a source or a note may be given.
MAX_GAIN_DB = 60

# A harmonic may have a number up to this.
MAX_HARMONICS = 2000
