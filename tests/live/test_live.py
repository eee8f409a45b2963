import tracemalloc
import warnings

import numpy as np
import pytest
from numba.core import event
from signals import RATE, band_db, noise, snr, tone, voice

from additive import AdditiveWarning, InputError, LiveAnalyzer, LiveSynthesizer, Peaks, find_peaks

SOUND = np.pad(voice(seconds=0.6) + 0.003 * noise(26460), (0, 2000))


def through(audio, size=256, change=lambda peaks: peaks, **options):
    listener, player = LiveAnalyzer(RATE, **options), LiveSynthesizer(RATE)
    blocks = np.split(audio, np.arange(size, len(audio), size) if np.isscalar(size) else size)
    return np.concatenate([player.play(change(listener.push(block))) for block in blocks])


def loudest_hz(sound):
    return np.abs(np.fft.rfft(sound * np.hanning(len(sound)), 10 * RATE)).argmax() / 10


@pytest.mark.parametrize("options", [{}, {"hop_duration": 0.02, "window_duration": 0.01, "max_partials": 3}])
def test_the_sound_does_not_depend_on_the_blocks(options):
    cuts = np.sort(np.random.default_rng(0).integers(0, len(SOUND), 300).repeat(2))  # with empty blocks
    first, *others = (through(SOUND, size, **options) for size in (len(SOUND), 64, 1000, cuts))
    assert all(np.array_equal(first, other) for other in others)


def test_the_sound_lines_up_with_the_input():
    with warnings.catch_warnings(action="error"):
        assert snr(SOUND[:26460], through(SOUND)[:26460]) > 22


def test_the_latency_is_the_true_one():
    listener, player, played, lags = LiveAnalyzer(RATE), LiveSynthesizer(RATE), 0, []
    for count, sample in enumerate(SOUND[:2000], 1):
        played += len(player.play(listener.push([sample])))
        lags.append(count - played)
    assert max(lags) == round(listener.latency * RATE) < 0.04 * RATE


def test_the_peaks_are_those_of_a_file_and_tracks_keep_their_columns():
    live, filed = LiveAnalyzer(RATE, window_duration=0.046).push(SOUND), find_peaks(SOUND, RATE)
    assert np.sort(live.amplitudes)[:, 100:] == pytest.approx(np.sort(filed.amplitudes[: len(live.times)]), rel=1e-4)
    harmonics = live.frequencies[20:80, np.argsort(-live.amplitudes[50])[:10]]
    assert harmonics / harmonics[:, :1] == pytest.approx(np.tile(np.arange(1, 11), (60, 1)), rel=0.01)


def test_a_column_rests_between_tracks_even_in_noise():
    peaks = LiveAnalyzer(RATE, max_partials=5).push(noise(RATE))
    both = (peaks.amplitudes[1:] > 0) & (peaks.amplitudes[:-1] > 0)
    assert np.count_nonzero(peaks.amplitudes, axis=1).min() == 5
    assert np.abs(np.diff(peaks.frequencies, axis=0))[both].max() < 1000


def test_transposing_filtering_and_freezing():
    pair = tone(440, 1) + tone(3000, 1, 0.2)
    raised = through(pair, change=lambda peaks: peaks.replace(frequencies=1.01 * peaks.frequencies))
    assert loudest_hz(raised) == pytest.approx(444.4, abs=0.15)
    dull = through(pair, change=lambda peaks: peaks.replace(amplitudes=peaks.amplitudes * (peaks.frequencies < 2000)))
    assert snr(tone(440, 1)[4000:40000], dull[4000:40000]) > 50
    held = LiveAnalyzer(RATE).push(pair)
    frozen = through(
        np.zeros(RATE),
        change=lambda peaks: peaks.replace(frequencies=held.frequencies[-1], amplitudes=held.amplitudes[-1]),
    )
    assert band_db(frozen, 438, 442) == pytest.approx(band_db(pair[: len(frozen)], 438, 442), abs=0.1)


def test_old_phases_do_not_pull_new_frequencies_back():
    with pytest.warns(AdditiveWarning, match="contradict"):
        sound = through(tone(440, 1), change=lambda p: Peaks(p.times, 1.5 * p.frequencies, p.amplitudes, p.phases))
    assert loudest_hz(sound) == pytest.approx(660, abs=0.5)


def test_a_refused_block_changes_nothing():
    listener, player = LiveAnalyzer(RATE), LiveSynthesizer(RATE)
    head = player.play(first := listener.push(SOUND[:5000]))
    for block, cause in (([0, np.nan], "sample 5001 .* is nan"), (np.zeros((9, 2)), "2 channels"), (0.5, "shape")):
        with pytest.raises(InputError, match=cause):
            listener.push(block)
    for peaks, cause in ((first, "must rise"), (Peaks([1e6], [[1]], [[1]]), "an hour"), (SOUND, "Peaks")):
        with pytest.raises(InputError, match=cause):
            player.play(peaks)
    assert np.array_equal(np.append(head, player.play(listener.push(SOUND[5000:, None]))), through(SOUND))


def test_peaks_of_any_width_play_on_from_each_other():
    player = LiveSynthesizer(8000)
    frames = [Peaks([0], [[500]], [[0.5]]), Peaks([0.1], [[500, 9]], [[0.5, 0]]), Peaks([0.2], [[500]], [[0.5]])]
    assert snr(tone(500, 0.2, rate=8000), np.concatenate([player.play(peaks) for peaks in frames])) > 80
    assert not player.play(Peaks([0.3, 0.4], [[], []], [[], []]))[800:].any()


def test_hours_in_the_phase_is_still_exact():
    player = LiveSynthesizer(1000)
    for hour in range(3):
        player.play(Peaks([3600 * hour + 3500], [[]], [[]]))
    times = 10700 + np.arange(1, 101) * 0.01
    sound = player.play(Peaks(times, np.full((100, 1), 123), np.ones((100, 1)), 2 * np.pi * 123 * times[:, None]))
    assert snr(tone(123, 1, 1, rate=1000)[10:], sound[10:]) > 80


def test_nothing_compiles_and_memory_stays_flat():
    listener, player, held = LiveAnalyzer(RATE), LiveSynthesizer(RATE), []
    blocks = [noise(256), np.zeros(0), np.zeros(999, np.int16), noise((600, 2)).astype(np.float32)[:, 1], [0.5]]
    tracemalloc.start()
    with event.install_recorder("numba:compiler_lock") as compiling:  # loading from the cache takes it too
        for _ in range(3):
            for block in blocks * 100:
                peaks = listener.push(block)
                player.play(peaks.replace(frequencies=peaks.frequencies) if len(block) > 500 else peaks)
            held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert not compiling.buffer and held[2] - held[1] < 20_000
