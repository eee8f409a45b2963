import numpy as np
import pytest
from signals import DATA, clock, gain_from, level_db, noise, snr, tone

from additive import AdditiveWarning, denoise, read_audio
from additive.restoration.hum import detection
from additive.restoration.hum.detection import find_hum
from additive.restoration.hum.removal import subtract_hum
from additive.runtime.recording import ArrayRecording

RATE = 22050


def hum(mains, seconds, drift=0.002):
    phase = 2 * np.pi * np.cumsum(mains * (1.003 + drift * np.sin(2 * np.pi * clock(seconds, RATE) / 17))) / RATE
    return sum(0.02 / h * np.cos(h * phase + h * h) for h in (1, 2, 3, 5, 7, 9, 12, 15))


def dehummed(audio):
    recording = ArrayRecording(audio, RATE)
    return recording.layout.restore(subtract_hum(recording, find_hum(recording)).read(0, len(audio)))


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("seconds", [5, 20])
def test_drifting_hum_under_music_falls_by_20_db(mains, seconds):
    music = np.resize(read_audio(DATA / "quartet.flac")[0], seconds * RATE) + 0.001 * noise(seconds * RATE)
    buzz = hum(mains, seconds)
    assert find_hum(ArrayRecording(music + buzz, RATE)).mains_hz == mains
    assert level_db(dehummed(music + buzz) - music) < level_db(buzz) - 20


@pytest.mark.parametrize(("wow", "beat"), [(0.003, 0), (0, 0.6)])
def test_sidebands_go_too(wow, beat):
    t = clock(12, RATE)
    music = np.resize(read_audio(DATA / "quartet.flac")[0], len(t)) + 0.001 * noise(len(t))
    phase = 2 * np.pi * np.cumsum(50 * (1 + wow * np.sin(2 * np.pi * 0.55 * t))) / RATE
    buzz = sum(0.02 / h * np.cos(h * phase) * (1 + beat * np.sin(2 * np.pi * 1.3 * t + h)) for h in (1, 2, 3, 5, 9))
    assert level_db(dehummed(music + buzz) - music) < level_db(buzz) - 15


def test_a_note_on_a_harmonic_is_not_notched():
    t = clock(12, RATE)
    note = tone(150.45, 12, 0.1, rate=RATE) * np.clip((1 - np.abs(t - 6)) / 0.05, 0, 1)
    audio = (note + hum(50, 12, drift=0) + 0.001 * noise(len(t)))[:, None] * [1, -0.5]
    during = np.abs(t - 6) < 1
    assert snr(note[during], dehummed(audio)[during, 0]) > 30


def test_hum_is_mentioned_or_removed():
    audio = hum(60, 4) + 0.001 * noise(4 * RATE)
    with pytest.warns(AdditiveWarning, match="60 Hz mains hum.*--hum"):
        assert level_db(denoise(audio, RATE)) > level_db(audio) - 3
    assert level_db(denoise(audio, RATE, hum=True)) < level_db(audio) - 30


@pytest.mark.parametrize("clip", ["flute", "piano", "quartet", "song"])
def test_music_is_not_taken_for_hum(clip):
    with pytest.warns(AdditiveWarning, match="no 50 or 60 Hz hum"):
        denoise(*read_audio(DATA / f"{clip}.flac"), hum=True)


def test_hum_shows_between_the_notes_of_a_song():
    song, rate = read_audio(DATA / "song.flac")
    buzz = sum(tone(50 * h, len(song) / rate, 0.018 * song[:, 0].std() / h, rate=rate) for h in range(1, 6))

    def harmonics_found():
        found = find_hum(ArrayRecording(song[:, 0] + buzz, rate))
        return len(found.harmonics) if found else 0

    assert gain_from(harmonics_found, detection, suppress_notes=lambda rows: rows) >= 2
