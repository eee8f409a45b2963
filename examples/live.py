"""Transpose a microphone into the speakers, until Ctrl-C. Use headphones, or it will howl.

It needs `pip install ".[live]"`. Given a file, or with no device, it works on a file in the same blocks and
writes out/live.wav. Usage: python examples/live.py [AUDIO]
"""

import contextlib
import sys
import time

import numpy as np

import additive

SEMITONES, BLOCK, DEVICE_RATE = 7, 256, 48000


class Transposer:
    """Gives back as many samples as it takes, as a sound card needs."""

    def __init__(self, rate: int) -> None:
        self.listener, self.player = additive.LiveAnalyzer(rate), additive.LiveSynthesizer(rate)
        self.ready = np.zeros(round(self.listener.latency * rate))
        self.rate, self.blocks, self.spent, self.slowest = rate, 0, 0.0, 0.0

    def __call__(self, block: np.ndarray) -> np.ndarray:
        started = time.perf_counter()
        peaks = self.listener.push(block)
        sound = self.player.play(peaks.replace(frequencies=peaks.frequencies * 2 ** (SEMITONES / 12)))
        out, self.ready = np.split(np.concatenate([self.ready, sound]), [len(block)])
        taken = time.perf_counter() - started
        self.blocks, self.spent, self.slowest = self.blocks + 1, self.spent + taken, max(self.slowest, taken)
        return out


def from_microphone() -> Transposer | None:
    try:
        import sounddevice
    except (ImportError, OSError) as error:  # the second, where PortAudio is missing
        print(f"no sound device ({error})")
        return None
    effect, dropouts = Transposer(DEVICE_RATE), 0

    def callback(heard: np.ndarray, played: np.ndarray, frames: int, times: object, status: object) -> None:
        nonlocal dropouts
        dropouts += bool(status)  # The device sets a flag when it has lost input, or has run out of output.
        played[:, 0] = effect(heard[:, 0])

    try:
        stream = sounddevice.Stream(
            samplerate=DEVICE_RATE, blocksize=BLOCK, channels=1, latency="low", callback=callback
        )
    except sounddevice.PortAudioError as error:
        print(f"no sound device ({error})")
        return None
    with stream, contextlib.suppress(KeyboardInterrupt):
        input_ms, output_ms = (1000 * seconds for seconds in stream.latency)
        print(f"the device adds {input_ms:.0f} ms in and {output_ms:.0f} ms out; listening, until Ctrl-C")
        while stream.active:
            sounddevice.sleep(100)
    print(f"blocks with a dropout: {dropouts}")
    return effect


def from_file(path: str) -> Transposer:
    audio, rate = additive.read_audio(path)
    audio, effect = audio.reshape(len(audio), -1).mean(axis=1), Transposer(rate)
    sound = [effect(audio[start : start + BLOCK]) for start in range(0, len(audio), BLOCK)]
    additive.write_audio("out/live.wav", np.concatenate(sound), rate)
    print(f"wrote out/live.wav from {path}")
    return effect


used = from_file(sys.argv[1]) if len(sys.argv) > 1 else from_microphone() or from_file("data/flute.flac")
print(
    f"latency {1000 * used.listener.latency:.0f} ms; a block of {1000 * BLOCK / used.rate:.1f} ms took "
    f"{1000 * used.spent / max(used.blocks, 1):.2f} ms on average, and {1000 * used.slowest:.2f} ms at worst"
)
