"""Play a quartet's score on one note of a flute, and save that note for a sampler. Usage: python examples/playing.py"""

import additive

audio, rate = additive.read_audio("data/flute.flac")
melody = additive.analyze(audio, rate, compact=True)
longest = max(melody.notes(), key=lambda note: note.end - note.start)
flute = melody.select(time=(longest.start, longest.end))
print(longest)

additive.write_audio("out/playing_quartet.wav", flute.play("data/quartet.mid").synthesize(), rate)
flute.save("out/playing_flute.sfz")
