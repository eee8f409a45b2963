"""Tags in unusual places, and in unusual numbers."""

import io
import warnings
from pathlib import Path

import pytest
import soundfile
from media import encode
from signals import RATE, tone

import additive
from additive import AdditiveWarning
from additive.io.audio import ogg
from additive.io.audio.reading import open_audio
from additive.io.audio.tagging import id3_frames, vorbis
from additive.io.audio.tagging.tag import values_by_name

ID3V1 = b"TAG" + b"old title".ljust(125, b"\0")


def id3_with_footer(**texts):
    body = b"".join(id3_frames.encode_frame(name, b"\3" + text.encode(), 4) for name, text in texts.items())
    header = bytearray(id3_frames.encode_header(4, len(body)))
    header[5] = 0x10
    return bytes(header) + body + b"3DI" + header[3:]


def copied_tags(name):
    with warnings.catch_warnings(action="error", category=AdditiveWarning):
        additive.repair_file(name, "copy.flac")
    with open_audio("copy.flac") as file:
        return values_by_name(file.description.native)


@pytest.mark.parametrize("suffix", ["mp3", "flac"])
@pytest.mark.parametrize("place", ["start", "end", "before ID3v1", "both"])
def test_a_tag_with_a_footer(folder, suffix, place):
    soundfile.write(path := Path(f"a.{suffix}"), tone(440), RATE)
    sound, tag = path.read_bytes(), id3_with_footer(TIT2="Étude", TPE1="Ann\0Bo", TCOM="Cy")
    split = id3_with_footer(TIT2="Étude") + sound + id3_with_footer(TPE1="Ann\0Bo", TCOM="Cy")
    path.write_bytes(
        {"start": tag + sound, "end": sound + tag, "before ID3v1": sound + tag + ID3V1, "both": split}[place]
    )
    tags = copied_tags(path)
    assert (tags["title"], tags["artist"], tags["composer"]) == (["Étude"], ["Ann", "Bo"], ["Cy"])


def test_ogg_flac_keeps_two_artists_apart(folder):
    encode("a.oga", tone(440)[:, None], "flac", tags={"ARTIST": "Ann", "ARTISU": "Bo"})
    with open("a.oga", "rb") as file:
        pages = [bytearray(b"".join(page).replace(b"ARTISU", b"ARTIST")) for page in ogg._read_pages(file)]
    for page in pages:
        page[22:26] = bytes(4)
        page[22:26] = ogg._crc(page)
    Path("a.oga").write_bytes(b"".join(pages))
    assert copied_tags("a.oga")["artist"] == ["Ann", "Bo"]


@pytest.mark.parametrize("suffix", ["flac", "ogg", "mp3"])
def test_the_sound_is_read_past_a_flood_of_tags(folder, suffix):
    soundfile.write(path := Path(f"a.{suffix}"), tone(440), RATE)
    sound, block = path.read_bytes(), vorbis.build_block([b"K%d=v" % number for number in range(90_000)])
    if suffix == "flac":
        path.write_bytes(sound[:42] + b"\4" + len(block).to_bytes(3) + block + sound[42:])
    elif suffix == "ogg":
        with open(path, "wb") as file:
            ogg.copy_with_comments(io.BytesIO(sound), file, block)
    else:
        body = b"".join(id3_frames.encode_frame("TXXX", b"\0K%d\0v" % number, 4) for number in range(400_000))
        path.write_bytes(id3_frames.encode_header(4, len(body)) + body + sound)
    with pytest.warns(AdditiveWarning, match="too large"):
        assert additive.repair_file(path, "copy.flac")["duration"] == pytest.approx(0.5, abs=0.06)
