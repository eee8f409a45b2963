from pathlib import PurePosixPath, PureWindowsPath

import pytest

from additive.editor.exports import strip_folder


@pytest.mark.parametrize("folder", [PurePosixPath("/tmp/x1"), PureWindowsPath("C:/Temp/x1")])
def test_remarks_on_a_download_leave_out_its_temporary_folder(folder):
    assert strip_folder(folder, f"{folder / 'mix.wav'}: was clipped") == "mix.wav: was clipped"
