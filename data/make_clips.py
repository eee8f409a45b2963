"""Render the clips in this folder from the music written below.

Needs fluidsynth and the FluidR3 General MIDI soundfont (Debian: fluidsynth, fluid-soundfont-gm).
Usage: python data/make_clips.py [SOUNDFONT]
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import mido
import numpy as np
import soundfile
from scipy.signal import lfilter

HERE = Path(__file__).parent
SOUNDFONT = "/usr/share/sounds/sf2/FluidR3_GM.sf2"
TICKS = 960  # a second, at the default tempo

Notes = list[tuple[float, float, int]]  # start and length in seconds, MIDI pitch


def line(pitches: list[int], beats: list[float], beat: float, start: float = 0.1) -> Notes:
    """A melody; pitch 0 is a rest."""
    starts = start + beat * np.cumsum([0, *beats])
    return [(float(at), beat * n * 0.97, p) for at, n, p in zip(starts, beats, pitches, strict=False) if p]


def track(name: str, channel: int, program: int, notes: Notes, pan: int = 64, vibrato: float = 0) -> mido.MidiTrack:
    """`vibrato` is in semitones."""
    events = [(0.0, mido.Message("program_change", channel=channel, program=program))]
    events.append((0.0, mido.Message("control_change", channel=channel, control=10, value=pan)))
    for start, length, pitch in notes:
        events.append((start, mido.Message("note_on", channel=channel, note=pitch, velocity=90)))
        events.append((start + length, mido.Message("note_off", channel=channel, note=pitch)))
        for age in np.arange(0, length, 0.005) if vibrato else ():
            bend = vibrato * min(age / 0.3, 1) * math.sin(2 * math.pi * 5.5 * age) - 0.8 * math.exp(-age / 0.04)
            events.append((start + age, mido.Message("pitchwheel", channel=channel, pitch=round(4096 * bend))))
    result, now = mido.MidiTrack([mido.MetaMessage("track_name", name=name)]), 0
    for seconds, message in sorted(events, key=lambda event: event[0]):
        result.append(message.copy(time=round(seconds * TICKS) - now))
        now = round(seconds * TICKS)
    return result


def render(tracks: list[mido.MidiTrack], rate: int, seconds: float, soundfont: str = SOUNDFONT) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        mido.MidiFile(tracks=tracks).save(f"{folder}/clip.mid")
        options = ["-q", "-ni", "-C", "0", "-r", str(rate), "-O", "float", "-F", f"{folder}/clip.wav"]
        subprocess.run(["fluidsynth", *options, soundfont, f"{folder}/clip.mid"], check=True)
        audio = soundfile.read(f"{folder}/clip.wav")[0]
    length = round(seconds * rate)
    fade = np.minimum(1, np.arange(length)[::-1] / (0.1 * rate))
    return np.pad(audio, ((0, length), (0, 0)))[:length] * fade[:, None]


def save(rate: int, clips: dict[str, np.ndarray]) -> None:
    """Write clips at one gain, so that stems still add up to their mix."""
    gain = 0.45 / max(np.abs(audio).max() for audio in clips.values())
    for name, audio in clips.items():
        (HERE / name).parent.mkdir(exist_ok=True)
        soundfile.write(HERE / f"{name}.flac", gain * audio, rate, "PCM_16")


def level_with(audio: np.ndarray, reference: np.ndarray) -> np.ndarray:
    return audio * np.linalg.norm(reference) / np.linalg.norm(audio)


def worn() -> None:
    """Copies of the flute with hiss, and with crackle too."""
    (flute, rate), rng = soundfile.read(HERE / "flute.flac"), np.random.default_rng(0)
    hiss, spikes = flute.std() * rng.standard_normal(len(flute)), np.zeros(len(flute))
    spikes[rng.integers(len(flute), size=90)] = rng.laplace(0, 0.08, 90).clip(-0.3, 0.3)
    soundfile.write(HERE / "hiss.flac", flute + hiss / 6, rate, "PCM_16")
    soundfile.write(
        HERE / "record.flac", flute + hiss / 100 + lfilter([1, 0.5], [1, -0.9, 0.4], spikes), rate, "PCM_16"
    )


def main(soundfont: str = SOUNDFONT) -> None:
    piano = track("piano", 0, 0, [(0.2, 2.2, 45)])
    save(44100, {"piano": render([piano], 44100, 2.5, soundfont)[:, 0]})
    flute = track("flute", 0, 73, line([69, 72, 76, 74, 71, 69], [1, 1, 2, 1, 1, 2], 0.33))
    save(44100, {"flute": render([flute], 44100, 3, soundfont).mean(axis=1)})

    beats = [1, 1, 1, 1, 1, 2]
    parts = [
        track("violin", 0, 40, line([74, 76, 77, 79, 77, 76], beats, 0.65)),
        track("clarinet", 1, 71, line([65, 67, 69, 70, 69, 67], beats, 0.65)),
        track("horn", 2, 60, line([57, 60, 60, 62, 60, 60], beats, 0.65)),
        track("bassoon", 3, 70, line([50, 48, 53, 46, 41, 48], beats, 0.65)),
    ]
    mido.MidiFile(tracks=parts).save(HERE / "quartet.mid")
    stems = {f"stems/quartet_{part.name}": render([part], 22050, 5, soundfont).mean(axis=1) for part in parts}
    stems = {name: level_with(stem, stems["stems/quartet_violin"]) for name, stem in stems.items()}
    save(22050, {"quartet": np.sum(list(stems.values()), axis=0), **stems})

    tune = line([0, 67, 69, 72, 71, 0, 69, 67, 64, 67], [1, 1, 1, 2, 1, 1, 1, 1, 1, 2], 0.45)
    chords = [(48, 55, 64), (45, 52, 60), (53, 57, 60), (43, 50, 59)]
    strums = [(0.1 + 0.45 * n + 0.012 * i, 0.42, p) for n in range(12) for i, p in enumerate(chords[n // 3])]
    drums = [(0.1 + 0.225 * n, 0.1, p) for n in range(24) for p in [(36, 42), (42,), (38, 42), (42,)][n % 4]]
    band = [
        track("guitar", 1, 25, strums, pan=20),
        track("keys", 2, 4, [(0.1 + 1.35 * n, 1.3, p + 12) for n in range(4) for p in chords[n][1:]], pan=108),
        track("bass", 3, 33, [(0.1 + 0.45 * n, 0.4, chords[n // 3][0] - 12) for n in range(12)]),
        track("drums", 9, 0, drums),
    ]
    lead = render([track("lead", 0, 65, tune, vibrato=0.35)], 32000, 6, soundfont)
    backing = render(band, 32000, 6, soundfont)
    gain = np.linalg.norm(lead) / np.linalg.norm(backing)
    rhythm_section = {f"stems/song_{part.name}": gain * render([part], 32000, 6, soundfont) for part in band[2:]}
    save(32000, {"song": lead + gain * backing, "stems/song_lead": lead, **rhythm_section})
    worn()


if __name__ == "__main__":
    main(*sys.argv[1:])
