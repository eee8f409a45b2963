import numpy as np
import pytest
from signals import level_db, snr, tone

from additive.dsp.decimation import PASSBAND, REACH, halve_rate


@pytest.mark.parametrize("hz", [10, 700, PASSBAND * 4000])
def test_the_passband_is_kept_in_time(hz):
    rows = np.float32([tone(hz, rate=8000), tone(hz, phase=1, rate=8000)])
    assert snr(rows[:, ::2][:, REACH:-REACH], halve_rate(rows)[:, REACH:-REACH]) > 68


@pytest.mark.parametrize("hz", [(1 - PASSBAND) * 4000, 3000, 3990])
def test_nothing_folds_into_it(hz):
    assert level_db(halve_rate(np.float32([tone(hz, amplitude=2**0.5, rate=8000)]))[:, REACH:-REACH]) < -68
