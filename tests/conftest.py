import os
import shutil

# As the command sets it, before NumPy loads: the count of threads changes the last bit of a product.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import soundfile
from signals import DATA, RATE, voice
from typer.testing import CliRunner

from additive.cli import app


@pytest.fixture(autouse=True)
def _own_drafts(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder, but for take.wav: a 24-bit stereo voice."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("take.wav", voice()[:, None] * [1, 0.5], RATE, "PCM_24")
    return tmp_path


@pytest.fixture
def cli(folder):
    def run(*words, status=0):
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def checkout(folder):
    shutil.copytree(DATA, folder / "data")  # A link would need special rights on Windows.
    return folder
