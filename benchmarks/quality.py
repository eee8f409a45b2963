"""How close each job comes to the truth. Each function yields a table's header, then its rows."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import soxr
from material import RATE, Material, clipped, wavering
from scipy import ndimage
from scipy.optimize import linear_sum_assignment

import additive
from additive.dsp.stft import Stft
from additive.io.scores.formats import read_score
from additive.model.pitch_units import hz_of, midi_of

_NOTES_PER_PART = 3
BUDGET = {"hop_duration": 256 / RATE, "max_partials": 40}
PEER_WINDOWS = (512, 1024, 2048, 4096)


def ratio_db(truth: np.ndarray, estimate: np.ndarray) -> float:
    return float(10 * np.log10(np.sum(truth**2) / (np.sum((truth - estimate) ** 2) + 1e-30)))


def listening(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Zimtohrli's prediction of a mean opinion score, or NaN if it is not installed."""
    if not find_spec("zimtohrli"):
        return np.nan
    import zimtohrli

    return float(zimtohrli.mos_from_signals(*(soxr.resample(x, RATE, 48000).astype("f4") for x in (truth, estimate))))


def _means(truths: Iterable[np.ndarray], estimates: Iterable[np.ndarray]) -> list[float]:
    return np.mean([(ratio_db(*p), listening(*p)) for p in zip(truths, estimates, strict=True)], axis=0).tolist()


def resynthesis(material: Material) -> Iterator[tuple]:
    yield "", "Signal to error (dB)", "Listening score"
    tones = material.tones
    models = [additive.analyze(x, RATE, **BUDGET) for x in tones]
    yield "additive", *_means(tones, (model.synthesize() for model in models))
    yield "additive, linear interpolation", "", _means(tones, (m.synthesize(interpolation="linear") for m in models))[1]
    yield (
        "additive, `refine=False`",
        *_means(tones, (additive.analyze(x, RATE, **BUDGET, refine=False).synthesize() for x in tones)),
    )
    yield "additive, default 100 partials", *_means(tones, (additive.analyze(x, RATE).synthesize() for x in tones))
    cases = [[x, size] for x in tones for size in PEER_WINDOWS]
    for name, tool in (("Essentia", "essentia"), ("Loris", "loristrck"), ("sms-tools", "smstools")):
        if results := material.peer(tool, *cases):
            scores = [_means([x], [sound]) for (x, _), (sound, _) in zip(cases, results, strict=True)]
            yield name, *np.reshape(scores, (len(tones), -1, 2)).max(axis=1).mean(axis=0).tolist()


def notes(material: Material) -> Iterator[tuple]:
    yield "", "Keys found, F-measure", "Worst"
    agreements = []
    for stems, rate, _, aligned in material.ensembles():
        if aligned:
            model = additive.analyze(sum(stems.values()), rate)
            found = [(note.start, note.end, midi_of(note.pitch)) for note in model.notes()]
            rolls = np.zeros((2, round(100 * model.duration), 128), bool)
            for roll, played in zip(rolls, (found, np.concatenate(list(read_score(aligned).values()))), strict=True):
                for start, end, key in played:
                    roll[round(100 * start) : round(100 * end), round(key)] = True
            agreements.append(float(2 * rolls.all(axis=0).sum() / rolls.sum()))
    if agreements:
        yield "Ensembles", float(np.mean(agreements)), min(agreements)


def played(material: Material) -> Iterator[tuple]:
    yield "", "Notes with their onsets, F-measure", "Worst"
    agreements: dict[str, list[float]] = {}
    for kind, audio, rate, true in material.played():
        found = additive.analyze(audio, rate).notes().table()
        close = (np.abs(true[:, :1] - found["start"]) <= 0.05) & (np.abs(true[:, 2:3] - midi_of(found["pitch"])) <= 0.5)
        matched = close[linear_sum_assignment(close, maximize=True)].sum()
        agreements.setdefault(kind.capitalize(), []).append(float(2 * matched / sum(close.shape)))
    for kind, each in agreements.items():
        yield kind, float(np.mean(each)), min(each)


def denoising(material: Material) -> Iterator[tuple]:
    return _denoising(material, material.tones)


def denoising_songs(material: Material) -> Iterator[tuple]:
    mixes = [soxr.resample(mix.reshape(len(mix), -1).mean(axis=1), rate, RATE) for _, mix, _, rate in material.bands()]
    return _denoising(material, mixes) if mixes else iter(())


def _denoising(material: Material, recordings: list[np.ndarray]) -> Iterator[tuple]:
    yield "", "Mean gain (dB)", "Worst gain (dB)", "Listening score"
    rng, cases = np.random.default_rng(0), []
    for clean in recordings:
        for slope, level_db in ((0, 10), (0.5, 10), (0, 25), (0.5, 25)):
            size = len(clean) + 2 * RATE
            hiss = np.fft.irfft(
                np.fft.rfft(rng.normal(size=size)) / np.fft.rfftfreq(size, 1 / RATE).clip(40) ** slope, size
            )
            hiss *= np.sqrt(np.mean(clean**2)) / hiss.std() * 10 ** (-level_db / 20)
            cases.append((clean, clean + hiss[: len(clean)], hiss[len(clean) :]))

    def row(name: str, outputs: list[np.ndarray]) -> tuple:
        gains = [
            ratio_db(clean, out) - ratio_db(clean, noisy) for (clean, noisy, _), out in zip(cases, outputs, strict=True)
        ]
        return name, float(np.mean(gains)), min(gains), _means((case[0] for case in cases), outputs)[1]

    yield row("Untouched", [noisy for _, noisy, _ in cases])
    yield row("additive", [additive.denoise(noisy, RATE) for _, noisy, _ in cases])
    yield row("additive, with a sample", [additive.denoise(noisy, RATE, hiss) for _, noisy, hiss in cases])
    yield row("additive, `--tonal-only`", [additive.denoise(noisy, RATE, tonal_only=True) for _, noisy, _ in cases])
    if results := material.peer("noisereduce", *([noisy, hiss] for _, noisy, hiss in cases)):
        yield row("noisereduce, with a sample", [out for out, _ in results])


def harm(material: Material) -> Iterator[tuple]:
    kinds = {
        "Solos and ensembles": [(x, RATE) for x in material.tones],
        "Whole songs": [(voice + backing, rate) for voice, backing, rate in material.whole_songs()],
        "Pianos": [(audio, rate) for kind, audio, rate, _ in material.played() if kind == "piano"],
    }
    jobs = {
        "`denoise`": additive.denoise,
        "`repair`": additive.repair,
        "`repair --clipping`": partial(additive.repair, clicks=False, clipping=True),
        "`repair --wow`": partial(additive.repair, clicks=False, wow=True),
    }
    yield "Left bit for bit; the largest change", *kinds
    for name, job in jobs.items():
        cells = []
        for recordings in kinds.values():
            changes = [-ratio_db(x, y) for x, rate in recordings if not np.array_equal(x, y := job(x, rate))]
            worst = f"; {max(changes):.0f} dB" if changes else ""
            cells.append(f"{len(recordings) - len(changes)} of {len(recordings)}{worst}")
        yield name, *cells


def sources(material: Material) -> Iterator[tuple]:
    yield "", "Mean (dB)", "Worst (dB)", "Even split (dB)"
    results: dict[str, list[tuple[float, float]]] = {}

    def score(case: str, truths: list[np.ndarray], mix: np.ndarray, rate: int, **options: object) -> None:
        found, shares = additive.separate(mix, rate, **options).values(), max(len(truths), 2)
        pairs = [
            (ratio_db(truth, stem), ratio_db(truth, mix / shares)) for truth, stem in zip(truths, found, strict=False)
        ]
        results.setdefault(case, []).append(tuple(np.mean(pairs, axis=0)))

    for stems, rate, written, aligned in material.ensembles():
        parts = list(stems.values())
        if aligned:
            score("Ensemble, aligned score", parts, sum(parts), rate, score=aligned, align=False)
        score("Ensemble, plain score", parts, sum(parts), rate, score=written)
        score("Ensemble, no score", parts, sum(parts), rate, sources=len(parts))
        for duet in ([parts[i], parts[-1 - i]] for i in range(len(parts) // 2)):
            score("Duet, no score", duet, sum(duet), rate, sources=2)
    for stems, rate, aligned in material.chamber():
        score("Trio with piano, with a score", list(stems.values()), sum(stems.values()), rate, score=aligned)
    for lead, backing, rate in material.songs():
        score("Lead over an equally loud backing", [lead], lead + backing, rate)
    for case, pairs in results.items():
        ours, even = np.transpose(pairs)
        yield case, float(ours.mean()), float(ours.min()), float(even.mean())


def songs(material: Material) -> Iterator[tuple]:
    yield "The voice in produced songs", "Mean (dB)", "Worst (dB)"
    rows = [
        [
            ratio_db(voice, stem)
            for stem in (
                additive.separate(mix, rate)["lead"],
                guide,
                additive.separate(mix, rate, guides={"voice": guide})["voice"],
            )
        ]
        for voice, mix, guide, rate in material.bands()
    ]
    for name, column in zip(
        ("`lead`", "The guide (Spleeter)", "With that guide"), zip(*rows, strict=True), strict=False
    ):
        yield name, float(np.mean(column)), min(column)


def whole_songs(material: Material) -> Iterator[tuple]:
    yield "The voice through whole songs", "Mean (dB)", "Worst (dB)"
    leads, taken = [], []
    for voice, backing, rate in material.whole_songs():
        lead = additive.separate(voice + backing, rate)["lead"]
        power = ndimage.uniform_filter1d((voice**2).reshape(len(voice), -1).sum(axis=1), rate // 10)
        rests = ndimage.maximum_filter1d(power, rate) < 0.003 * power.max()
        leads.append(ratio_db(voice, lead))
        taken += [np.sum(lead[rests] ** 2) / np.sum(backing[rests] ** 2) + 1e-12] if rests.sum() > 5 * rate else []
    if leads:
        yield "`lead`", float(np.mean(leads)), min(leads)
    if taken:
        yield "The band in the lead, while the singer rests", *(10 * np.log10([np.mean(taken), max(taken)])).tolist()


def rhythm_sections(material: Material) -> Iterator[tuple]:
    yield "The parts of a band", "Mean (dB)", "Worst (dB)"
    for kind, label in (("stems", "bands' own tracks"), ("produced", "produced songs")):
        ratios: dict[str, list[float]] = {}
        for stems, rate in material.band_stems(kind):
            found = additive.separate(sum(stems.values()), rate, sources=["lead", "bass", "drums"])
            for part, name in (("bass", "bass"), ("drums", "drums"), ("voice", "lead")):
                if part in stems:
                    ratios.setdefault(name, []).append(ratio_db(stems[part], found[name]))
        for name, values in ratios.items():
            yield f"`{name}` in {label}", float(np.mean(values)), min(values)


def stretching(material: Material) -> Iterator[tuple]:
    yield "", "There and back, listening score", "Worst", "Peak of a click at 1.02 (dB)"
    click = np.eye(1, RATE, RATE // 2)[0] + np.random.default_rng(0).normal(0, 1e-4, RATE)

    def through(tool: str) -> Callable[[list[np.ndarray], float], list[np.ndarray]]:
        return lambda sounds, factor: [y for y, _ in material.peer(tool, *([x, factor] for x in sounds))]

    tools = {
        "additive": lambda sounds, factor: [additive.resynth(x, RATE, stretch=factor) for x in sounds],
        "additive, partials alone": lambda sounds, factor: [
            additive.analyze(x, RATE).stretch(factor).synthesize() for x in sounds
        ],
        "additive, compact model": lambda sounds, factor: [
            additive.analyze(x, RATE, compact=True).stretch(factor).synthesize() for x in sounds
        ],
        "Rubber Band R3": through("rubberband"),
        "Signalsmith": through("python_stretch"),
    }
    for name, stretch in tools.items():
        if back := stretch(stretch(material.tones, 1.5), 1 / 1.5):
            scores = [listening(x, np.pad(y, (0, len(x)))[: len(x)]) for x, y in zip(material.tones, back, strict=True)]
            yield (
                name,
                float(np.mean(scores)),
                min(scores),
                float(20 * np.log10(np.abs(stretch([click], 1.02)[0]).max())),
            )


def retouching(material: Material) -> Iterator[tuple]:
    yield "Muting one note, with no score", "Mean (dB)", "Worst tenth (dB)"

    def muted(mix: np.ndarray, rate: int, time: float, hz: float) -> np.ndarray:
        try:
            return additive.retouch(mix, rate, [additive.NoteEdit(time, hz, gain_db=-np.inf)])
        except additive.InputError:  # a note that is not found counts as unchanged
            return mix

    pieces = {
        "In a quartet": [(stems, rate, aligned) for stems, rate, _, aligned in material.ensembles() if aligned],
        "In a trio with piano": list(material.chamber()),
    }
    for case, recordings in pieces.items():
        results = []
        for stems, rate, aligned in recordings:
            mix = sum(stems.values())
            for name, notes in read_score(aligned).items():
                long_notes = [note for note in notes[1:] if note[1] - note[0] > 0.5 and name != "piano"]
                for start, end, key in long_notes[:_NOTES_PER_PART]:
                    taken = mix - muted(mix, rate, (start + end) / 2, float(hz_of(key)))
                    span = slice(round(start * rate), round(end * rate))
                    results.append(ratio_db(stems[name][span], taken[span]))
        if results:
            yield f"{case} ({len(results)} notes)", float(np.mean(results)), float(np.quantile(results, 0.1))
    results = []
    for (_, mix, _, rate), hz in zip(material.bands(), np.geomspace(1000, 12000, 6), strict=False):
        times = np.arange(len(mix)) / rate
        phase = 2 * np.pi * np.cumsum(hz * 2 ** (0.05 * (times - 3))) / rate
        whistle = 0.45 * mix.std() * (np.sin(phase) * np.clip(np.minimum(times - 1, 5 - times) / 0.2, 0, 1))[:, None]
        whistle = np.broadcast_to(whistle, mix.shape)
        results.append(ratio_db(whistle, mix + whistle - muted(mix + whistle, rate, 3, hz)))
    if results:
        yield f"A whistle in a song ({len(results)})", float(np.mean(results)), float(np.quantile(results, 0.1))


def repairing(material: Material) -> Iterator[tuple]:
    yield "", "Mean (dB)", "Worst (dB)"
    gains, fills = [], []
    for x in material.tones:
        for crackle in material.crackles():
            added = np.resize(crackle, len(x))
            noisy = x + added * np.linalg.norm(x) / np.linalg.norm(added) / 10
            gains.append(ratio_db(x, additive.repair(noisy, RATE)) - ratio_db(x, noisy))
        gaps = [(share * len(x) / RATE, share * len(x) / RATE + length) for share, length in ((0.3, 0.02), (0.5, 0.1))]
        mended = additive.repair(x, RATE, clicks=False, gaps=gaps)
        fills += [ratio_db(*(y[round(a * RATE) : round(b * RATE)] for y in (x, mended))) for a, b in gaps]
    if gains:
        yield "Gain on crackle 20 dB down", float(np.mean(gains)), min(gains)
    yield "Signal to error in gaps of 20 and 100 ms", float(np.mean(fills)), min(fills)


def declipping(material: Material) -> Iterator[tuple]:
    yield "Samples clipped", "Mean gain (dB)", "Worst (dB)"
    for share in (0.01, 0.1, 0.3):
        gains = []
        for x in (tone[: 5 * RATE] for tone in material.tones):
            damaged = clipped(x, share)
            gains.append(
                ratio_db(x, additive.repair(damaged, RATE, clicks=False, clipping=True)) - ratio_db(x, damaged)
            )
        yield f"{share:.0%}", float(np.mean(gains)), min(gains)


def steadying(material: Material) -> Iterator[tuple]:
    yield "Wow", "Mean gain (dB)", "Worst (dB)", "Steadied"
    songs = [(lead + backing, rate) for lead, backing, rate in material.songs()]

    def magnitudes(sound: np.ndarray) -> np.ndarray:
        return np.abs(Stft(4096).forward(sound.reshape(len(sound), -1).T))

    for name, hz, depth in (("None", 1, 0), ("0.8% at 0.56 Hz", 0.556, 0.008), ("0.3% at 4.3 Hz", 4.3, 0.003)):
        gains = []
        for x, rate in songs:
            damaged = wavering(x, rate, hz, depth)
            steadied = additive.repair(damaged, rate, clicks=False, wow=True)
            truth, before, after = map(magnitudes, (x, damaged, steadied))
            gains.append(0.0 if np.array_equal(damaged, steadied) else ratio_db(truth, after) - ratio_db(truth, before))
        yield name, float(np.mean(gains)), min(gains), f"{np.count_nonzero(gains)} of {len(gains)}"
