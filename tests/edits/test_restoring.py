import numpy as np
import pytest
from signals import DATA, RATE, hiss, snr, string

import additive
from additive.edits.document import Edits
from additive.edits.restoring import Restoration, run_restoration
from additive.restoration.chain import STAGES
from additive.restoration.repairs import KINDS
from additive.runtime.recording import ArrayRecording

pytestmark = pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
CLEAN = sum(string(hz, 0.1, 2.9, 3, decay=3) for hz in (196, 247, 330))[:, None] * [1, 0.7]
CLEAN += hiss(CLEAN, 40)
CLICKS = RATE, 2 * RATE
DAMAGED = CLEAN.clip(-0.5, 0.5)
DAMAGED[CLICKS, :] += 0.2


def restored(audio, document, rate=RATE):
    recording = ArrayRecording(audio, rate)
    restoration = run_restoration(recording, Edits(document))

    def render(*span):
        return restoration.sound.read(*span)[None]

    halves = (0, len(audio) // 2), (len(audio) // 2, len(audio))
    return restoration, np.concatenate([restoration.correct_speed(render, *half)[0] for half in halves])


def test_it_is_what_repair_and_denoise_give():
    restoration, sound = restored(DAMAGED, {"repair": {"clicks": True, "clipping": True}, "denoise_db": 12})
    repaired = additive.repair(DAMAGED, RATE, clipping=True)
    expected = additive.denoise(repaired, RATE, reduction_db=12)
    assert snr(expected, sound) > 100 and snr(DAMAGED, sound) < 45
    assert restoration.removed_power("hiss") == pytest.approx(np.mean((repaired - expected) ** 2), rel=1e-3)
    assert {KINDS[kind] for kind in restoration.marks()["kind"]} == {"click", "clipping"}


def wavering_chord():
    times = np.arange(6 * 16000) / 16000
    wavering = times + 0.008 / (2 * np.pi) * np.sin(2 * np.pi * times)
    return sum(0.05 / h * np.sin(2 * np.pi * h * hz * wavering) for hz in (196, 277, 349, 523) for h in (1, 2, 3))


@pytest.mark.parametrize("wow", [False, True])
def test_denoising_warns_of_wow_only_if_it_is_not_corrected(wow):
    with pytest.warns(additive.AdditiveWarning) as warnings:
        restored(wavering_chord()[:, None], {"repair": {"wow": wow}, "denoise_db": 12}, 16000)
    assert any("waver" in str(warning.message) for warning in warnings) == (not wow)


def test_wow_is_steadied_as_repair_does_it():
    chord = wavering_chord()
    restoration, sound = restored(chord[:, None], {"repair": {"wow": True}}, 16000)
    assert restoration.wow.verdict == "steadied"
    assert snr(additive.repair(chord, 16000, clicks=False, wow=True), sound[:, 0]) > 100


def test_a_rejected_click_stays_and_no_stage_runs_again():
    before, mended = restored(DAMAGED, {"repair": {"clicks": True}})
    document = {"repair": {"clicks": True, "rejected": [["click", 1, 1.0001], ["clipping", 0, 3]]}}
    after, sound = restored(DAMAGED, document)
    near = slice(RATE - 500, RATE + 500)
    assert np.array_equal(sound[near], DAMAGED[near]) and not np.array_equal(mended[near], DAMAGED[near])
    assert np.abs(sound - mended)[RATE + 500 :].max() < 1e-9
    assert after.tasks == before.tasks
    assert np.ravel(after.changed_since(before)) == pytest.approx(1, abs=0.01)


def test_a_gap_is_filled_whatever_was_rejected_within_it():
    document = {"repair": {"clicks": True, "gaps": [[0.99, 1.01]], "rejected": [["click", 1, 1.0001]]}}
    clicked = CLEAN + 0.5 * (np.arange(len(CLEAN)) == RATE)[:, None]
    gap = slice(round(0.99 * RATE), round(1.01 * RATE))
    assert snr(CLEAN[gap], restored(clicked, document)[1][gap]) > 25


def test_a_clean_song_is_left_as_it_is():
    song, rate = additive.read_audio(DATA / "song.flac")
    everything = {"repair": dict.fromkeys(("clicks", "clipping", "wow"), True), "denoise_db": 18}
    restoration, sound = restored(song, everything, rate)
    assert np.array_equal(sound, song) and not len(restoration.marks()) and restoration.removed_power("hiss") == 0


def test_what_is_asked_for_comes_before_what_is_only_shown():
    restoration = Restoration(ArrayRecording(DAMAGED, RATE), Edits({"repair": {"clicks": True}}), {})
    assert (restoration.next_task().stage, restoration.next_task(include_scan=True).stage) == ("clicks", "clipping")
    assert not restoration.removed_damage(0, 2 * RATE).any()


def test_the_tasks_follow_the_order_of_the_chain():
    tasks = Restoration(ArrayRecording(DAMAGED, RATE), Edits(), {}).tasks
    assert list(tasks) == [stage for stage in STAGES if stage in ("clipping", "clicks", "gaps", "hum", "hiss", "wow")]


def test_a_gap_that_is_filled_is_not_shown_as_rejected():
    restoration, sound = restored(CLEAN, {"repair": {"gaps": [[1, 1.01]], "rejected": [["gap", 1, 1.01]]}})
    assert not np.array_equal(sound, CLEAN) and restoration.marks()["rejected"].tolist() == [False]
