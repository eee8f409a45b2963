"""Other tools, called through their public interfaces. Several are copyleft, so this runs in their environment.

Usage: python peers.py TOOL FOLDER COUNT. Reads FOLDER/N.npz, writes FOLDER/N.npy, and prints each call's seconds.
"""

import importlib.util
import json
import re
import shutil
import subprocess
import sys
import tempfile
import time

import numpy as np

RATE, HOP, PARTIALS, DEFAULT_PARTIALS = 44100, 256, 40, 100


def _as_long_as(audio: np.ndarray, sound: np.ndarray) -> np.ndarray:
    return np.pad(sound, (0, len(audio)))[: len(audio)]


def essentia(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    from essentia import standard

    size = int(size)
    taper, forward, inverse = standard.Windowing(type="hamming"), standard.FFT(size=size), standard.IFFT(size=size)
    find = standard.SineModelAnal(maxnSines=PARTIALS, magnitudeThreshold=-100, maxFrequency=RATE / 2)
    build, join = standard.SineModelSynth(fftSize=size, hopSize=HOP), standard.OverlapAdd(frameSize=size, hopSize=HOP)
    frames = standard.FrameGenerator(audio.astype(np.float32), frameSize=size, hopSize=HOP)
    peaks = (find(forward(taper(frame))) for frame in frames)
    sound = np.concatenate([join(inverse(build(levels, hz, phases))) for hz, levels, phases in peaks])
    sound = _as_long_as(audio, sound[size // 2 :].astype(float))
    return sound * (audio @ sound) / (sound @ sound)  # its level is arbitrary, so it gets the best one


def _smstools_analysis(audio: np.ndarray, size: np.ndarray, partials: int) -> tuple:
    from smstools.models import sineModel

    return sineModel.sineModelAnal(
        audio, RATE, np.hamming(size - 1), 2 * int(size), HOP, -100, partials, 0.01, 20, 0.01
    )


def smstools(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    from smstools.models import sineModel

    return _as_long_as(audio, sineModel.sineModelSynth(*_smstools_analysis(audio, size, PARTIALS), 4 * HOP, HOP, RATE))


def smstools_noise(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    from smstools.models import spsModel

    model = spsModel.spsModelAnal(audio, RATE, np.blackman(size - 1), 2 * int(size), 128, -90, 0.05, 100, 20, 0.01, 0.2)
    return _as_long_as(audio, spsModel.spsModelSynth(*model, 512, 128, RATE)[0])


def smstools_tracks(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Rows of (track, time, Hz)."""
    hz = _smstools_analysis(audio, size, DEFAULT_PARTIALS)[0].T
    tracks = np.cumsum(np.diff((hz > 0).astype(int), prepend=0) > 0).reshape(hz.shape)
    return np.column_stack([tracks[hz > 0], np.nonzero(hz > 0)[1] * HOP / RATE, hz[hz > 0]])


def _loristrck_analysis(audio: np.ndarray, size: np.ndarray) -> list[np.ndarray]:
    import loristrck

    lobe = 7.6 * RATE / float(size)
    return loristrck.analyze(audio, RATE, lobe / 3, windowsize=lobe, hoptime=HOP / RATE)


def loristrck(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    import loristrck

    budget, kept = PARTIALS * len(audio) / HOP, []
    for partial in sorted(_loristrck_analysis(audio, size), key=lambda partial: -np.mean(partial[:, 2] ** 2)):
        if (budget := budget - len(partial)) >= 0:
            kept.append(partial * [1, 1, 1, 1, 0])  # without noise, which cannot match a waveform
    return _as_long_as(audio, loristrck.synthesize(kept, RATE, start=0))


def loristrck_noise(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    import loristrck

    lobe = 7.6 * RATE / float(size)
    partials = loristrck.analyze(audio, RATE, lobe / 2, windowsize=lobe)
    return _as_long_as(audio, loristrck.synthesize(partials, RATE, start=0))


def loristrck_tracks(audio: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Rows of (track, time, Hz)."""
    found = _loristrck_analysis(audio, size)
    return np.concatenate([np.insert(partial[:, :2], 0, track, axis=1) for track, partial in enumerate(found)])


def loristrck_sdif(path: np.ndarray) -> np.ndarray:
    """Seconds to read a file, and to write it again."""
    import loristrck

    started = time.perf_counter()
    partials, _ = loristrck.read_sdif(str(path))
    read = time.perf_counter()
    loristrck.write_sdif(partials, f"{path}.copy.sdif", fmt="RBEP")
    return np.array([read - started, time.perf_counter() - read])


def noisereduce(audio: np.ndarray, noise: np.ndarray) -> np.ndarray:
    import noisereduce

    return noisereduce.reduce_noise(audio, RATE, stationary=True, y_noise=noise)


def rubberband(audio: np.ndarray, factor: np.ndarray) -> np.ndarray:
    import soundfile

    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(f"{folder}/in.wav", audio / 2, RATE, "FLOAT")  # it turns down whatever would clip
        words = ["rubberband", "--fine", "--time", str(factor), "in.wav", "out.wav"]
        subprocess.run(words, cwd=folder, check=True, capture_output=True)
        return 2 * soundfile.read(f"{folder}/out.wav")[0]


def python_stretch(audio: np.ndarray, factor: np.ndarray) -> np.ndarray:
    import python_stretch

    engine = python_stretch.Signalsmith.Stretch()
    engine.preset(1, RATE)
    engine.timeFactor = 1 / float(factor)
    return engine.process(audio[None].astype(np.float32))[0].astype(float)


def _installed(tool: str) -> bool:
    return bool(
        shutil.which(tool)
        if tool == "rubberband"
        else importlib.util.find_spec(re.sub("_sdif|_tracks|_noise", "", tool))
    )


def main(tool: str, folder: str, count: str) -> None:
    seconds = []
    for index in range(int(count) if _installed(tool) else 0):
        arguments, started = list(np.load(f"{folder}/{index}.npz").values()), time.perf_counter()
        result = globals()[tool](*arguments)
        seconds.append(time.perf_counter() - started)
        np.save(f"{folder}/{index}.npy", result)
    print(json.dumps(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
