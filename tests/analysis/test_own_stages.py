"""A stage of one's own still gets the stages after it: any matcher, and the refinement."""

import networkx as nx
import numpy as np
import pytest
from signals import DATA, RATE, compact, same_breakpoints, snr, voice

import additive
from additive import InputError, Model, Partial, Peaks, find_peaks, track_peaks

SOUND = voice(seconds=0.3)


@pytest.mark.parametrize(("rate", "hop_duration", "seconds"), [(44100, 0.0058, 1), (8000, 0.002, 6), (48000, 0.02, 1)])
def test_refining_tracked_peaks_gives_the_analysis(rate, hop_duration, seconds):
    sound, options = voice(seconds=seconds, rate=rate), {"window_duration": 0.046, "hop_duration": hop_duration}
    refined = track_peaks(find_peaks(sound, rate, **options)).refine(sound)
    assert snr(additive.analyze(sound, rate, **options).synthesize(), refined.synthesize()) > 70


@pytest.mark.parametrize("has_phases", [True, False])
@pytest.mark.parametrize("frames", [slice(None), slice(1, None, 2), np.arange(300)[np.arange(300) % 5 != 2]])
def test_peaks_of_ones_own_are_refined(frames, has_phases):
    sound = additive.read_audio(DATA / "flute.flac")[0][: 299 * 256]
    found = find_peaks(sound, RATE, max_partials=20)
    phases = found.phases[frames] if has_phases else None
    own = Peaks(
        found.times[frames], found.frequencies[frames], found.amplitudes[frames], phases, rate=RATE, length=len(sound)
    )
    rough = track_peaks(own)
    assert snr(sound, rough.refine(sound).synthesize()) > max(snr(sound, rough.synthesize()) + 3, 25)


def test_stereo_sparse_and_compact_partials_are_refined_and_keep_their_labels():
    sound = voice(vibrato_cents=0, harmonics=2)[:, None] * [1, -0.5]
    partials = [Partial([0, 1], [hz, hz], np.full((2, 2), 0.1), source=str(hz)) for hz in (440, 220)]
    refined = Model.from_partials(partials, RATE).refine(sound)
    assert snr(sound, refined.synthesize()) > 15
    assert [(round(each.frequencies[9]), each.source) for each in refined.partials] == [(440, "440"), (220, "220")]
    model = compact(SOUND)
    assert model.refine(SOUND).residual(SOUND).std() < model.residual(SOUND).std() / 2


def test_refining_needs_the_same_sound():
    with pytest.raises(InputError, match="pass the audio"):
        compact(SOUND).refine(SOUND[1:])
    assert not Model.from_partials([], RATE, len(SOUND)).refine(SOUND).partials


def test_any_function_on_the_graph_is_a_matcher():
    peaks, graphs = find_peaks(SOUND, RATE, max_partials=6), []

    def heaviest(graph):
        graphs.append(graph.copy())
        matching = nx.max_weight_matching(graph)
        graph.clear()  # A matcher may do as it likes with its graph.
        return matching

    assert same_breakpoints(track_peaks(peaks), track_peaks(peaks, matcher=heaviest))
    assert same_breakpoints(
        *(additive.analyze(SOUND, RATE, max_partials=6, matcher=each) for each in ("compiled", heaviest))
    )
    track, peak, link = next(iter(graphs[20].edges(data=True)))
    track, peak = graphs[20].nodes[track], graphs[20].nodes[peak]
    assert (track["bipartite"], peak["bipartite"]) == (0, 1) and link["weight"] > link["cost"] >= 0
    assert (track["frequency"], track["amplitude"]) == pytest.approx((peak["frequency"], peak["amplitude"]), rel=0.03)


def test_a_matcher_decides_the_partials():
    def low_only(graph):
        tracks = [node for node, side in graph.nodes(data="bipartite") if side == 0]
        matching = nx.bipartite.hopcroft_karp_matching(graph, tracks)
        return {u: v for u, v in matching.items() if graph.nodes[u]["frequency"] < 330}

    model = track_peaks(find_peaks(SOUND, RATE, max_partials=3), matcher=low_only).select(duration=(0.1, None))
    assert model.partials.table()["frequency"] == pytest.approx([220], abs=3)


@pytest.mark.parametrize(
    ("matcher", "words"),
    [
        (lambda graph: None, "returned None; it must return a matching"),
        (lambda graph: list(graph) or [], "must return a matching"),
        (lambda graph: [(0, 99)], "no edge"),
        (lambda graph: graph.edges, "several edges"),
    ],
)
def test_a_matcher_that_returns_no_matching_is_refused(matcher, words):
    with pytest.raises(InputError, match=words):
        track_peaks(Peaks([0, 0.01, 0.02], [[440, 443]] * 3, np.full((3, 2), 0.2)), matcher=matcher)


@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_a_model_from_a_file_with_no_length_is_refined(tmp_path, name):
    sound = np.pad(SOUND, (0, 9000))
    track_peaks(find_peaks(sound, RATE)).save(tmp_path / name)
    assert snr(sound, additive.load(tmp_path / name).refine(sound).synthesize()) > 30
