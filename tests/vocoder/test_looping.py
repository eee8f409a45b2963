import struct

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfilt
from signals import RATE, clock, noise

import additive
from additive import AdditiveWarning, InputError
from additive.io.audio.loops import forward_loops
from additive.io.audio.production_chunks import Chunk

PITCHES = np.array([110, 165, 220, 277])


def chord(seconds):
    return sum(0.15 * np.sin(2 * np.pi * hz * clock(seconds) + hz) for hz in PITCHES)


def smpl(*loops, kind=0):
    rows = b"".join(struct.pack("<4xIII8x", kind, start, stop - 1) for start, stop in loops)
    return struct.pack("<28xI4x", len(loops)) + rows


def changed_sample(folder, sound, *loops, **change):
    soundfile.write(folder / "in.wav", sound, RATE, "FLOAT")
    data = (folder / "in.wav").read_bytes() + b"smpl" + struct.pack("<I", len(smpl(*loops))) + smpl(*loops)
    (folder / "in.wav").write_bytes(data[:4] + struct.pack("<I", len(data) - 8) + data[8:])
    additive.resynth_file(folder / "in.wav", folder / "out.wav", **change)
    data = (folder / "out.wav").read_bytes()
    start, last = struct.unpack_from("<2I", data, data.index(b"smpl") + 52)
    return soundfile.read(folder / "out.wav")[0], start, last + 1


def click(sound):
    return np.abs(sosfilt(butter(8, 2000, "hp", fs=RATE, output="sos"), sound, axis=0)[3000:-3000]).max()


def deepest_dip(sound, pitches):
    frames = np.lib.stride_tricks.sliding_window_view(sound[4000:-4000], RATE // 14)[::200] * np.hanning(RATE // 14)
    levels = np.abs(frames @ np.exp(2j * np.pi / RATE * np.arange(RATE // 14)[:, None] * pitches))
    return np.min(levels.min(axis=0) / np.median(levels, axis=0))


@pytest.mark.parametrize("stretch, semitones", [(1.1, 0), (0.63, 0), (1, 3), (1.37, -2)])
@pytest.mark.parametrize("start, stop, seconds", [(0, 2, 2), (0.4, 1.4, 2), (0.4, 1.4, 1.4), (0, 1, 2)])
def test_a_marked_loop_has_no_click_and_no_dip(tmp_path, start, stop, seconds, stretch, semitones):
    loop = round(start * RATE), round(stop * RATE)
    sound, first, end = changed_sample(tmp_path, chord(seconds), loop, stretch=stretch, transpose=semitones)
    assert (first, end, len(sound)) == tuple(round(time * stretch * RATE) for time in (start, stop, seconds))
    played = np.concatenate([sound[:end], sound[first:end], sound[first:]])
    assert click(played) < 1e-3 and deepest_dip(played, PITCHES * 2 ** (semitones / 12)) > 0.85


@pytest.mark.parametrize("change, ratio", [({"transpose": 7}, 2 ** (7 / 12)), ({"stretch": 1.5}, 1)])
def test_a_single_cycle_stays_in_tune(tmp_path, change, ratio):
    sound, first, end = changed_sample(tmp_path, 0.5 * np.sin(2 * np.pi * np.arange(100) / 100), (0, 100), **change)
    played = np.tile(sound[first:end], 20)
    assert np.abs(np.fft.rfft(played)).argmax() / len(played) == pytest.approx(ratio / 100, rel=1e-3)
    assert end == len(sound) and click(played) < 1e-3 and played.std() == pytest.approx(0.35, rel=0.05)


def test_the_flag_makes_a_loop_of_a_file_with_no_mark(cli):
    sound = chord(1)[:, None] * [1, -0.5]
    soundfile.write("pad.wav", sound, RATE, "FLOAT")
    cli("resynth", "pad.wav", "-o", "a.wav", "--stretch", 1.1, "--loop")
    looped = additive.resynth(sound, RATE, stretch=1.1, loop=True)
    assert np.allclose(soundfile.read("a.wav")[0], looped, atol=1e-5) and click(np.tile(looped, (2, 1))) < 1e-3
    assert click(np.tile(additive.resynth(sound, RATE, stretch=1.1), (2, 1))) > 0.01
    with pytest.raises(InputError, match="loop needs a stretch"):
        additive.resynth(sound, RATE, loop=True)


def test_a_drum_loop_keeps_its_first_hit():
    drums = 0.3 * noise(RATE) * np.exp(-(clock(1) % 0.25) / 0.02)
    hits = additive.resynth(drums, RATE, stretch=1.2, loop=True).reshape(4, -1)
    assert hits[0, :300].std() == pytest.approx(drums[:300].std(), rel=0.2) and hits[3, -2000:-400].std() < 0.003


def test_further_loops_are_named(tmp_path):
    with pytest.warns(AdditiveWarning, match="marks 2 loops"):
        changed_sample(tmp_path, chord(1), (0, 9000), (9000, 18000), stretch=2)


def test_marks_are_read_from_wav_and_aiff_whatever_their_state():
    marks = Chunk(b"MARK", struct.pack(">HHIB3sHIBx", 2, 7, 10, 3, b"beg", 8, 90, 0))
    assert forward_loops([marks, Chunk(b"INST", struct.pack(">8x6H", 1, 7, 8, 2, 7, 8))], 100) == [(10, 90)]
    assert forward_loops([Chunk(b"smpl", smpl((5, 101), (0, 500), (9, 9)))], 100) == [(5, 100)]
    assert forward_loops([Chunk(b"smpl", smpl((5, 50), kind=1))], 100) == []
    rng = np.random.default_rng(0)
    for _ in range(300):
        data = np.where(rng.random(84) < 0.1, rng.integers(0, 256, 84), list(smpl((5, 50), (1, 99)))).astype(np.uint8)
        loops = forward_loops([Chunk(b"smpl", data.tobytes()[: rng.integers(85)])], 100)
        assert all(0 <= start < stop <= 100 for start, stop in loops)
