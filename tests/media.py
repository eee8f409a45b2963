"""These helpers make and read media files as other programs do, with FFmpeg alone, and make damaged copies of them."""

import struct
import warnings
from fractions import Fraction

import av
import numpy as np
from signals import clock

from additive import AdditiveWarning, InputError

RATE = 48000
# Each speaker has a pitch of its own, so that a channel can be told wherever it lands.
PITCHES = {"FL": 300, "FR": 420, "FC": 540, "LFE": 60, "BL": 660, "BR": 780, "BC": 900, "SL": 1020, "SR": 1140}


def speaker_tones(names, seconds=0.5):
    """Return (samples, channels) in which each named speaker plays its own pitch."""
    return 0.2 * np.sin(2 * np.pi * np.outer(clock(seconds, RATE), [PITCHES[name] for name in names]))


def speakers_heard(audio):
    """Return the speaker whose pitch is the loudest in each channel."""
    loudest = np.abs(np.fft.rfft(audio.reshape(len(audio), -1), RATE, axis=0)).argmax(axis=0)
    return [min(PITCHES, key=lambda name: abs(PITCHES[name] - hz)) for hz in loudest]


def sound_packets(stream, audio, start=0.0):
    """Encode all of `audio`, and return the stream's packets. `start` is in seconds on the file's clock."""
    rate, layout = stream.codec_context.rate, stream.codec_context.layout
    frame = av.AudioFrame.from_ndarray(audio.reshape(1, -1).astype("f4"), format="flt", layout=layout)
    frame.rate, frame.pts, frame.time_base = rate, round(start * rate), Fraction(1, rate)
    return stream.encode(frame) + stream.encode(None)


def encode(path, audio, codec, layout=None, rate=RATE, start=0.0, tags=None, options=None, **settings):
    """Write `audio` with one of FFmpeg's codecs, and return the path."""
    with av.open(path, "w", options=options or {}) as file:
        file.metadata.update(tags or {})
        stream = file.add_stream(codec, rate, layout=layout or ("mono" if audio.ndim == 1 else "stereo"), **settings)
        file.mux(sound_packets(stream, audio, start))
    return path


def film(path, tracks, codec="pcm_s16le", picture="mpeg4", default=0, start=0.0, gap=(0, 0), seconds=2):
    """Write a video with mono sound `tracks` that begin at `start` seconds and lack the packets within `gap`."""
    with av.open(path, "w") as file:
        video = file.add_stream(picture, 10, width=32, height=32)
        sounds = [file.add_stream(codec, RATE, layout="mono") for _ in tracks]
        packets = []
        for index, stream in enumerate(sounds):
            stream.disposition = av.stream.Disposition.default.value * (index == default)
            stream.metadata["language"] = ("eng", "fra")[index]
        for index in range(10 * seconds):
            frame = av.VideoFrame.from_ndarray(np.full((32, 32, 3), 10 * index, np.uint8))
            frame.pts, frame.time_base = index, Fraction(1, 10)
            packets += video.encode(frame)
        packets += video.encode(None)
        for stream, audio in zip(sounds, tracks, strict=True):
            packets += [p for p in sound_packets(stream, audio, start) if not gap[0] <= p.pts * p.time_base < gap[1]]
        file.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def decode(path, track=0):
    """Return a track's samples, its speakers' names, and the time of its first sample on the file's clock."""
    with av.open(path) as file:
        stream = file.streams.audio[track]
        frames = list(file.decode(stream))
        layout, start = frames[0].layout, frames[0].time
        resampler = av.AudioResampler("dbl", layout, stream.rate)
        blocks = [block.to_ndarray() for frame in frames for block in resampler.resample(frame)]
    return np.hstack(blocks).reshape(-1, layout.nb_channels), [channel.name for channel in layout.channels], start


def packets_of(path, index):
    """Return the time in seconds and the bytes of each packet of one stream."""
    with av.open(path) as file:
        return [(round(float(p.pts * p.time_base), 2), bytes(p)) for p in file.demux(file.streams[index]) if p.size]


def chunk(name, data, order="<"):
    """Return a RIFF chunk, padded to an even size. With `order=">"` it is a chunk of AIFF or MIDI."""
    return name + struct.pack(f"{order}I", len(data)) + data + bytes(len(data) % 2)


def add_chunks(path, *chunks, order="<"):
    """Append chunks to a WAV or AIFF file, and correct its size."""
    data = path.read_bytes()
    path.write_bytes(chunk(data[:4], data[8:] + b"".join(chunks), order))


def chunks_in(path, order="<"):
    """Return the data of each chunk of a WAV or AIFF file by name, and check the file's declared size."""
    data, start, found = path.read_bytes(), 12, {}
    assert struct.unpack_from(f"{order}I", data, 4)[0] == len(data) - 8
    while start < len(data):
        name, size = struct.unpack_from(f"{order}4sI", data, start)
        found[name], start = data[start + 8 : start + 8 + size], start + 8 + size + size % 2
    return found


def survive_damage(path, read, tries=150, within=None):
    """Read damaged copies of a file, and return how many were refused. The damage is seeded.

    Each copy must give finite numbers, or an error that names the file. `within` limits the changed bytes to that many
    at each end, where the headers are.
    """
    rng, whole, refused = np.random.default_rng(0), np.fromfile(path, np.uint8), 0
    for _ in range(tries):
        data = whole[: rng.choice([len(whole), len(whole), rng.integers(1, len(whole))])].copy()
        reach = min(within or len(data), len(data))
        data[rng.integers(-reach, reach, size=3)] = rng.integers(256, size=3)
        data.tofile(path)
        try:
            with warnings.catch_warnings(action="ignore", category=AdditiveWarning):
                assert all(np.isfinite(values).all() for values in read(path))
        except InputError as error:
            assert path.name in str(error)
            refused += 1
    return refused
