"""Tensors that offer only DLPack are taken as arrays are."""

import numpy as np
import pytest
from signals import RATE, voice

import additive


class Tensor:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("samples", [voice().astype(np.float32)[None], (20000 * voice()).astype(np.int16)])
@pytest.mark.parametrize(
    "job",
    [
        lambda audio: additive.resynth(audio, RATE, stretch=1.2),
        lambda audio: additive.analyze(audio, RATE).residual(audio),
        lambda audio: additive.estimate_sinusoids(audio, RATE, 3).frequencies,
        lambda audio: additive.LiveAnalyzer(RATE).push(audio).frequencies,
        lambda audio: additive.denoise(voice(), RATE, noise=audio),
    ],
)
@pytest.mark.filterwarnings("ignore::additive.AdditiveWarning")
def test_a_tensor_gives_what_its_array_does(job, samples):
    assert np.array_equal(job(Tensor(samples)), job(samples))


def test_a_tensor_on_another_device_is_refused():
    class OnDevice(Tensor):
        def __init__(self):
            pass

        def __dlpack__(self, **_):
            raise BufferError("not on the CPU")

    with pytest.raises(additive.InputError, match="main memory"):
        additive.repair(OnDevice(), RATE)
