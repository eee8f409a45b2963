"""Jobs that stream a file give the same result as those in memory, and a batch shares one job's memory."""

import numpy as np
import pytest
import soundfile
from signals import noise, same_breakpoints, snr, voice

import additive
from additive.jobs import workers
from additive.runtime.blocks import MEMORY

RATE = 8000


def breathy(path, seconds):
    sound = voice(seconds=seconds, rate=RATE)[:, None] * [1, 0.5] + 0.01 * noise((seconds * RATE, 2))
    soundfile.write(path, sound, RATE, "FLOAT")
    return soundfile.read(path)[0]


@pytest.mark.parametrize("options", [{}, {"noise_part": True}])
def test_a_model_streamed_to_disk_is_the_one_made_in_memory(folder, options):
    model = additive.analyze(breathy("in.wav", 25), RATE, **options)
    report = additive.analyze_file("in.wav", "out.npz", **options)
    loaded = additive.load("out.npz")
    assert same_breakpoints(loaded, model) and report["partials"] == len(model.partials)
    assert snr(model.synthesize(), loaded.synthesize()) > 90


def test_a_streamed_noise_part_is_the_one_that_the_model_plays(folder):
    model = additive.analyze(breathy("in.wav", 25), RATE, noise_part=True)
    additive.resynth_file("in.wav", "out.wav", noise_part=True)
    streamed = soundfile.read("out.wav")[0]
    assert snr(model.synthesize(), streamed) > 70 > snr(model.synthesize(noise=False), streamed)


def test_silence_streams_into_an_empty_model(folder):
    soundfile.write("in.wav", np.zeros(RATE), RATE)
    additive.analyze_file("in.wav", "out.npz")
    assert not additive.load("out.npz").synthesize().any()


@pytest.mark.parametrize(
    ("cores", "files", "asked", "expected"),
    [
        (16, 100, None, (4, 4, MEMORY // 4)),
        (16, 100, 16, (16, 1, MEMORY)),
        (16, 1, None, (1, 16, MEMORY)),
        (2, 100, None, (2, 1, MEMORY // 2)),
        (16, 2, 6, (2, 3, MEMORY)),
    ],
)
def test_a_batch_shares_one_jobs_memory_unless_it_is_asked_for_more(monkeypatch, cores, files, asked, expected):
    monkeypatch.setattr(workers, "core_count", lambda: cores)
    assert workers.allocate_workers(files, asked) == expected
