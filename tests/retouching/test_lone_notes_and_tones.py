"""These tests change a note that sounds alone, and a pure tone within a song."""

import math

import numpy as np
import pytest
import soxr
from scipy.ndimage import uniform_filter1d
from signals import DATA, RATE, band_db, clock, level_db, noise, snr, string, tone, voice

import additive
from additive import InputError, NoteEdit
from additive.model.pitch_units import hz_of
from additive.retouching.lone_notes import lone_clip
from additive.runtime.recording import ArrayRecording

SECOND_NOTE = slice(round(0.75 * RATE), round(1.25 * RATE))


def breathy_phrase(keys, rate=RATE):
    """Three notes of 0.6 s from 0.1 s on. Each dies away, as a struck note would."""
    notes = [
        voice(hz_of(key), 0.6, rate, harmonics=12, vibrato_cents=35) * np.exp(-1.5 * clock(0.6, rate)) for key in keys
    ]
    sound = np.pad(np.concatenate(notes), (rate // 10, rate))
    return sound + 0.12 * np.sqrt(uniform_filter1d(sound**2, rate // 50).clip(0)) * noise(len(sound))


@pytest.mark.parametrize(("key", "rate", "gain"), [(48, 16000, 1), (57, 44100, 1e-3), (70, 48000, 1)])
def test_a_lone_note_mutes_with_its_breath_and_leaves_its_neighbours(key, rate, gain):
    sound = gain * breathy_phrase(key + np.array([0, 5, -2]), rate)
    muted = additive.retouch(sound, rate, [NoteEdit(1, hz_of(key + 5), gain_db=-math.inf)])
    inside = slice(round(0.75 * rate), round(1.25 * rate))
    assert level_db(muted[inside]) < level_db(sound[inside]) - 60
    for neighbour in (slice(round(0.62 * rate)), slice(round(1.38 * rate), None)):
        assert np.array_equal(muted[neighbour], sound[neighbour])


@pytest.mark.parametrize("semitones", [2, -3])
def test_a_lone_note_leaves_nothing_at_its_old_pitch(semitones):
    sound, hz = breathy_phrase([57, 62, 55]), hz_of(62)
    moved = additive.retouch(sound, RATE, [NoteEdit(1, hz, semitones)])[SECOND_NOTE]
    assert band_db(moved, 0.97 * hz, 1.03 * hz) < band_db(sound[SECOND_NOTE], 0.97 * hz, 1.03 * hz) - 25
    assert level_db(moved) == pytest.approx(level_db(sound[SECOND_NOTE]), abs=1)


def test_hum_under_a_lone_note_stays_where_it_is():
    sound = breathy_phrase([64, 69, 62])
    hum = np.resize(tone(60, 1, amplitude=0.4 * sound[SECOND_NOTE].std()), len(sound))
    muted = additive.retouch(sound + hum, RATE, [NoteEdit(1, 440, gain_db=-math.inf)])
    assert snr(hum[SECOND_NOTE], muted[SECOND_NOTE]) > 12


def test_a_note_over_a_soft_chord_does_not_take_it_along():
    sound = breathy_phrase([69, 74, 67])
    chord = sum(string(hz, 0, 2.9, 2.9, decay=9, amplitude=0.012) for hz in (262, 330, 415))
    muted = additive.retouch(sound + chord, RATE, [NoteEdit(1, hz_of(74), gain_db=-math.inf)])
    assert band_db(muted[SECOND_NOTE], 400, 430) == pytest.approx(band_db(chord[SECOND_NOTE], 400, 430), abs=2)


@pytest.mark.parametrize("lowest", [48, 60, 70])
def test_tuning_a_legato_phrase_makes_no_dips(lowest):
    keys = lowest + np.array([0.3, 1.7, 4.25, 4.8, 7.3, 3.75])
    curve = uniform_filter1d(np.repeat(keys, RATE * 2 // 5), RATE // 25)
    sound = voice(hz_of(curve), 2.4, harmonics=12, vibrato_cents=15)
    tuned = additive.retouch(sound, RATE, tune=True, a4=440)
    before, after = (uniform_filter1d(each**2, RATE // 25)[RATE // 10 : -RATE // 10] for each in (sound, tuned))
    assert np.abs(10 * np.log10(after / before)).max() < 1
    pitches = [note.pitch for note in additive.analyze(tuned, RATE).notes()]
    assert np.abs((12 * np.log2(np.array(pitches) / 440) + 0.5) % 1 - 0.5).max() < 0.08


def test_the_command_names_and_tunes_notes_from_a_reference_pitch(cli):
    additive.write_audio("in.wav", voice(420, 1, vibrato_cents=0), RATE)
    printed = cli("retouch", "in.wav", "-o", "a.wav", "--a4", 415, "--note", "A4@0.5=B4", "--tune").stdout
    assert "A4" in printed and "+1.79" in printed
    assert "a4 is 4400" in cli("retouch", "in.wav", "-o", "b.wav", "--a4", 4400, "--tune", status=1).stderr


def song_with_tone(hz, rate, octaves_per_second=0.0, vibrato=0.0, edge_seconds=0.1):
    song, song_rate = additive.read_audio(DATA / "song.flac")
    song = soxr.resample(song, song_rate, rate)
    times = np.arange(len(song)) / rate
    curve = hz * 2 ** (octaves_per_second * (times - 3) + vibrato / 12 * np.sin(2 * np.pi * 5 * times))
    envelope = np.clip(np.minimum(times - 1.5, 4.5 - times) / edge_seconds, 0, 1)
    return song, song.std() * np.outer(envelope * np.sin(2 * np.pi * np.cumsum(curve) / rate), [0.6, 0.3])


@pytest.mark.parametrize(
    ("hz", "rate", "options"),
    [
        (1130, 16000, {"edge_seconds": 0.002}),
        (2700, 44100, {"vibrato": 0.3}),
        (5200, 44100, {"octaves_per_second": 0.15}),
        (7700, 16000, {}),
        (30000, 96000, {"octaves_per_second": -0.05}),
    ],
)
def test_a_whistle_is_muted_and_the_music_stays(hz, rate, options):
    song, whistle = song_with_tone(hz, rate, **options)
    muted = additive.retouch(song + whistle, rate, [NoteEdit(3, 1.01 * hz, gain_db=-math.inf)])
    # Under 2 kHz, the music has partials of its own on the tone.
    assert level_db(muted - song) < level_db(whistle) - (16 if hz > 2000 else 11)
    assert np.array_equal(muted[:rate], song[:rate])


def test_a_whistle_can_be_moved():
    song, whistle = song_with_tone(5200, RATE)
    moved = (additive.retouch(song + whistle, RATE, [NoteEdit(3, 5200, semitones=-2)]) - song)[:, 0]
    assert band_db(moved, 4600, 4660) == pytest.approx(band_db(whistle[:, 0], 5170, 5230), abs=2)
    assert band_db(moved, 5170, 5230) < band_db(moved, 4600, 4660) - 20


@pytest.mark.parametrize(
    ("time", "hz", "words"), [(0.5, 5200, "nearest"), (3, 9000, "nearest"), (3, 23000, "22050 Hz")]
)
def test_a_place_with_no_tone_is_refused(time, hz, words):
    with pytest.raises(InputError, match=words):
        additive.retouch(sum(song_with_tone(5200, RATE)), RATE, [NoteEdit(time, hz, gain_db=-math.inf)])


def test_two_lone_notes_do_not_both_take_the_shallow_dip_between_them():
    times = np.arange(2 * 16000) / 16000
    phases = 2 * np.pi * np.cumsum(np.interp(times, [1, 1.088], [220, 262])) / 16000
    levels = np.interp(times, [0.18, 0.2, 1, 1.04, 1.088, 1.8, 1.85], [0, 1, 1, 0.75, 1, 0.3, 0])
    sound = levels * sum(0.15 / n * np.sin(n * phases) for n in (1, 2, 3))
    notes = [additive.Note(25, np.full(100, 220.0)), additive.Note(136, np.full(90, 262.0))]
    left = sound[:, None].copy()
    for note, other in (notes, notes[::-1]):
        clip = lone_clip(ArrayRecording(sound, 16000), note, [other])
        clip._replace(samples=-clip.samples).add_to(left, 0)
    assert np.abs(left[8000:24000]).max() < 0.005
