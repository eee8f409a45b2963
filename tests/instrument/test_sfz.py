"""A note is saved as a sampler's instrument. These tests play its samples as the SFZ file says."""

import re
import struct

import numpy as np
import pytest
from signals import DATA, between, cents_from, compact, level_db, noise, string, voice

import additive
from additive import InputError
from additive.model.pitch_units import hz_of


def regions(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return [dict(re.findall(r"(\w+)=(\S+)", line)) for line in lines if line.startswith("<region>")]


@pytest.mark.parametrize(("pitch", "rate", "channels"), [(113, 22050, 1), (445, 48000, 2)])
def test_samples_are_in_tune_and_loop_without_a_seam(tmp_path, pitch, rate, channels):
    sound = voice(pitch, 2, rate, harmonics=4, vibrato_cents=30)[:, None] * [1, 0.5][:channels]
    compact(sound + 1e-4 * noise(sound.shape), rate).save(tmp_path / "note.sfz")
    found = regions(tmp_path / "note.sfz")
    assert [key for each in found for key in range(int(each["lokey"]), int(each["hikey"]) + 1)] == list(range(128))
    assert len(found) > 12
    for region in found:
        file, key = tmp_path / region["sample"], int(region["pitch_keycenter"])
        samples, start, stop = additive.read_audio(file)[0], int(region["loop_start"]), int(region["loop_end"]) + 1
        looped = np.tile(samples.reshape(len(samples), channels)[start:stop, 0], 3)
        assert abs(cents_from(looped, hz_of(key), rate).mean()) < 3
        # Fourth differences leave little of the harmonics, so a step or a kink would stand out.
        roughness, length = np.abs(np.diff(looped, 4)), stop - start
        assert roughness[length - 8 : length + 4].max() <= roughness[20 : length - 20].max()
        chunk = file.read_bytes().split(b"smpl")[-1][4:]
        assert struct.unpack_from("<12xI28xII", chunk) == (key, start, stop - 1)


def test_a_struck_note_has_no_loop_and_dies_away(cli, folder):
    cli("analyze", DATA / "piano.flac", "--compact", "-o", "My piano #1=a.sfz")
    region = next(each for each in regions(folder / "My piano #1=a.sfz") if each["pitch_keycenter"] == "45")
    sound = additive.read_audio(folder / region["sample"])[0]
    assert region["loop_mode"] == "no_loop"
    assert level_db(sound[-2000:]) < level_db(between(sound, 0, 0.1)) - 50


def test_a_loud_note_does_not_clip(cli, folder):
    compact(5 * voice()).save("loud.npz")
    cli("convert", "loud.npz", "-o", "loud.sfz")
    region = regions(folder / "loud.sfz")[8]
    sound = additive.read_audio(folder / region["sample"])[0]
    assert np.abs(sound).max() < 1
    assert level_db(sound) + float(region["volume"]) == pytest.approx(level_db(5 * voice()), abs=1)


def test_a_melody_is_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match="select one note"):
        compact(string(220, 0, 1, 2) + string(330, 1, 2, 2)).save(tmp_path / "a.sfz")
    assert not list(tmp_path.iterdir())
