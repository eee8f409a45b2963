"""These tests check the coordinate search with which the scripts in fitting/ fit their parameters."""

from importlib import import_module

import numpy as np
import pytest
from signals import ROOT


@pytest.fixture
def coordinate_search(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "fitting")
    return import_module("search").coordinate_search


def test_the_search_finds_the_best_values(coordinate_search, capsys):
    def score(values):
        return -(np.log(values["a"] / 8) ** 2) - np.log(values["a"] * values["b"] / 2) ** 2

    assert coordinate_search({"a": 1.0, "b": 1.0}, [score] * 4, 2, 0.0) == pytest.approx({"a": 8, "b": 0.25}, rel=0.45)
    assert capsys.readouterr().out.count("fold") == 2


def test_a_gain_on_one_recording_alone_moves_nothing(coordinate_search):
    scorers = [lambda values: 5 * np.log(values["a"]), *[lambda values: -np.log(values["a"])] * 3]
    assert coordinate_search({"a": 1.0}, scorers, 0, 0.0) == {"a": 1.0}
