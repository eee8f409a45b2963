"""One small neural network divides a band's mix among the voice, the bass, the drums and the rest. Start at `masks.py`.

The modules of this folder share these terms:

- A *part* is the voice, the bass or the drums. What they leave is the rest.
- An *axis* is one channel of the mix, after the channels are rotated so that the first points at the singer. For a
  singer in the centre of a stereo mix, the axes are the mid and side signals.
- A *component* is one of four sounds that add up to an axis: the voice's harmonic fit, and the sustained, percussive
  and remaining sound of what that leaves.
- A *frame* is one spectrum of the STFT, and a *band* is a group of its bins. A *cell* is one band of one frame.
- A *mask* is the fraction of a component, in each cell, that belongs to a part.
"""
