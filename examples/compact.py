"""Take a sound apart into sines, transients and noise, and stretch it. Usage: python examples/compact.py [AUDIO]"""

import sys

import additive

audio, rate = additive.read_audio(sys.argv[1] if len(sys.argv) > 1 else "data/piano.flac")
model = additive.analyze(audio, rate, compact=True)
print(model)
for part in ("sines", "transients", "noise"):
    additive.write_audio(f"out/compact_{part}.wav", model.select(part=part).synthesize(), rate)
additive.write_audio("out/compact_slow.wav", model.stretch(8).synthesize(), rate)
