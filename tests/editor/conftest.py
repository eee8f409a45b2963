import shutil

import pytest
from browser import NAME, browsing, serving
from signals import DATA


@pytest.fixture
def tab():
    with browsing() as open_tab:
        yield open_tab


@pytest.fixture
def server(folder):
    shutil.copy(DATA / "song.flac", NAME)
    with serving(NAME) as process:
        yield process


@pytest.fixture
def page(server, tab):
    return tab(server.url)
