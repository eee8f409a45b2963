"""`resynth` says which engine ran, and `--engine` chooses it."""

import json

import numpy as np
import pytest
import soundfile


def engine_of(cli, *words):
    return json.loads(cli("resynth", "take.wav", "-o", "out.wav", "--json", *words).stdout)["engine"]


@pytest.mark.parametrize(
    ("words", "engine"),
    [
        ("", "partials"),
        ("--stretch 2", "vocoder"),
        ("--stretch 2 --engine vocoder", "vocoder"),
        ("--stretch 2 --engine partials", "partials"),
        ("--stretch 2 --max-partials 100", "partials"),
        ("--transpose 2 --shift 5", "partials"),
        ("--transpose -60", "partials"),
    ],
)
def test_the_engine_is_named(cli, words, engine):
    assert engine_of(cli, *words.split()) == engine
    assert f"engine: {engine}" in cli("resynth", "take.wav", "-o", "out.wav", *words.split()).stdout


def test_the_flag_gives_the_sound_that_an_analysis_option_does(cli):
    for name, words in {"flag": "--engine partials", "option": "--max-partials 100", "plain": ""}.items():
        cli("resynth", "take.wav", "-o", f"{name}.wav", "--stretch", 2, *words.split())
    flag, option, plain = (soundfile.read(f"{name}.wav")[0] for name in ("flag", "option", "plain"))
    assert np.array_equal(flag, option) and not np.array_equal(flag, plain)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--engine vocoder", "needs --stretch"),
        ("--engine vocoder --stretch 2 --compact", "takes no --compact"),
        ("--engine vocoder --stretch 2 --shift 5", "only stretches"),
        ("--engine partials --stretch 2 --loop", "needs the vocoder"),
        ("--engine granular --stretch 2", "vocoder or partials"),
    ],
)
def test_what_an_engine_cannot_do_is_refused(cli, folder, words, cause):
    said = cli("resynth", "take.wav", "-o", "out.wav", *words.split(), status=2).output
    assert cause in " ".join(said.replace("│", " ").split()) and not (folder / "out.wav").exists()
