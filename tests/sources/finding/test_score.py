import numpy as np
import pytest
from signals import DATA, noise, voice

from additive import AdditiveWarning, read_audio, resynth
from additive.io.scores.formats import read_score
from additive.runtime.recording import ArrayRecording
from additive.sources.finding import alignment
from additive.sources.finding import score as scores

RATE = 8000


def performance(count, seed=0, sharp=0.0):
    """Return a score in strict time, a recording of it with free timing, and the true onsets."""
    rng = np.random.default_rng(seed)
    keys, lengths = 55 + np.cumsum(rng.integers(1, 12, count)) % 19, rng.integers(30, 70, count) / 100
    notes = [voice(440 * 2 ** ((k + sharp - 69) / 12), s, RATE, 4, 5) for k, s in zip(keys, lengths, strict=True)]
    audio = np.concatenate([np.zeros(RATE), *notes, np.zeros(RATE)])
    written = np.column_stack([0.3 * np.arange(count), 0.3 * np.arange(1, count + 1), keys])
    return {"tune": written}, audio + 0.001 * noise(len(audio)), 1 + np.cumsum(lengths) - lengths


@pytest.mark.parametrize("sharp", [0, 0.35, -1.0])
def test_times_and_tuning_are_found(sharp):
    score, audio, onsets = performance(20, sharp=sharp)
    (notes,) = scores.fit_score(ArrayRecording(audio, RATE), score, True)
    assert [note.start for note in notes] == pytest.approx(onsets, abs=0.08)
    assert [69 + 12 * np.log2(note.pitch / 440) for note in notes] == pytest.approx(
        score["tune"][:, 2] + sharp, abs=0.1
    )


def test_a_long_score_never_needs_a_large_matrix(monkeypatch):
    sizes, warp = [], alignment.warping_path
    monkeypatch.setattr(alignment, "warping_path", lambda C, **options: sizes.append(C.size) or warp(C, **options))
    monkeypatch.setattr(alignment, "MAX_MATRIX_SLICES", 300)
    score, audio, onsets = performance(150)
    (notes,) = scores.fit_score(ArrayRecording(audio, RATE), score, True)
    assert [note.start for note in notes] == pytest.approx(onsets, abs=0.08)
    assert max(sizes) <= 300**2


def test_an_excerpt():
    score, audio, onsets = performance(60)
    score["tune"][:, :2] *= 1.6
    (notes,) = scores.fit_score(
        ArrayRecording(audio[round(onsets[30] * RATE) : round(onsets[42] * RATE)], RATE), score, True
    )
    held = [round(69 + 12 * np.log2(note.pitch / 440)) for note in notes if note.end - note.start > 0.2]
    assert held == score["tune"][30:42, 2].tolist()


@pytest.mark.parametrize("align", [False, True])
def test_the_wrong_score_is_noticed(align):
    with pytest.warns(AdditiveWarning, match="does not seem to match"):
        scores.fit_score(ArrayRecording(performance(30)[1], RATE), performance(30, seed=1)[0], align)


@pytest.fixture(scope="module")
def quartet():
    return ArrayRecording(*read_audio(DATA / "quartet.flac")), read_score(DATA / "quartet.mid")


def pitches(notes):
    return [note.pitch for note in notes]


@pytest.mark.parametrize(("name", "shift"), [("clarinet", 2), ("horn", 7), ("violin", -12)])
def test_a_part_written_at_another_pitch(quartet, name, shift):
    recording, score = quartet
    expected = scores.fit_score(recording, score, True)
    with pytest.warns(
        AdditiveWarning, match=f"'{name}' sounds {abs(shift)} semitones {'lower' if shift > 0 else 'hi'}"
    ):
        found = scores.fit_score(recording, score | {name: score[name] + [0, 0, shift]}, True)
    assert list(map(pitches, found)) == list(map(pitches, expected))


def test_a_part_that_does_not_fit_spoils_no_other(quartet):
    recording, score = quartet
    stranger = performance(14, seed=2)[0]["tune"]
    with pytest.warns(AdditiveWarning, match="'stranger' does not fit"):
        *found, silent = scores.fit_score(recording, score | {"stranger": stranger}, True)
    starts = [[note.start for note in notes] for notes in scores.fit_score(recording, score, True)]
    assert not silent and [[note.start for note in notes] for notes in found] == starts


def test_each_part_gets_its_own_onsets():
    score, audio, _ = performance(16)
    late = np.roll(audio, round(0.09 * RATE))
    low = resynth(late, RATE, transpose=-17)
    parts = scores.fit_score(ArrayRecording(audio + low, RATE), score | {"low": score["tune"] - [0, 0, 17]}, True)
    starts = np.array([[note.start for note in notes] for notes in parts])
    assert np.median(starts[1] - starts[0]) > 0.04
