import pytest

from additive.io.paths import atomic_output


def test_a_missing_input_is_not_blamed_on_the_output(tmp_path):
    with pytest.raises(FileNotFoundError, match="in.wav"), atomic_output(tmp_path / "out.wav"):
        (tmp_path / "in.wav").read_bytes()
    assert not list(tmp_path.iterdir())
