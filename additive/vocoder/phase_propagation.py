"""Phase propagation finds the phase rotations for frames that are played at another spacing than they were taken at.

A component must keep running at its own frequency during the time that was added. So in each frame

    rotation += frequency * (synthesis hop - analysis hop)

The bins of a frame are divided into regions. The rotation is computed for one bin of each region, its seed, and the
other bins copy it. So the lobe of a partial rotates as one, a glide passes its rotation on from bin to bin, and the
whole width of an attack stays together.

The regions grow from the loudest bins outward, as in the paper's heap integration. A bin's rotation arrives along a
path: one step in time, from a bin of the previous frame, and then any number of steps in frequency. The heap always
continues from the loudest bin reached, so a path's priority is the lowest level on it. Each bin takes the best of:

    a step in time, from the same bin: the priority is that bin's level in the previous frame
    a step in frequency, from the neighbour below or above: it is min(the neighbour's priority, the neighbour's level)

A bin that is reached by a step in time is a seed. In a steady sound the seeds lie at or near the peaks of the spectrum.

The channels share each rotation, which keeps the stereo image. The exception is a detuned channel: one whose phase
drifts steadily away from the others, because it holds a tone of a slightly different frequency.

After Průša and Holighaus, "Phase Vocoder Done Right".
"""

from typing import NamedTuple

import numpy as np

from ..runtime.jit import F32, U64, inlined, kernel
from ..runtime.maths import CYCLES_PER_RADIAN, angle, cos_cycles, wrap
from .harmonic_alignment import SCRATCH_LENGTH, align_harmonics

# A seed whose level grows by this factor in one frame is new, and starts with no rotation.
_ONSET_RISE_FACTOR = 3.0
# In a pitch-synchronous frame, seeds above this frequency drop their rotation. It would scatter the wave's pulses.
# Lower ones keep it, since a jump in their phase would be heard.
_MAX_SYNCHRONOUS_ROTATED_HZ = 60.0
# A channel's phase drift from the other channels is summed over about this time.
_DRIFT_MEMORY_SECONDS = 0.3
# A channel is detuned if that sum exceeds this, which takes a difference of a little under 1 Hz.
_MIN_DETUNED_DRIFT_RADIANS = 1.5
# The sum must also be this share of the summed absolute drift. Reverberation drifts both ways, and so fails this test.
_MIN_DETUNED_CONSISTENCY = 0.8
# A seed under this share of the loudest seed's level is not worth testing for detuned channels.
_MIN_DETUNED_LEVEL_RATIO = 0.003

# A seed's state is one row of numbers that it passes on to the next frame. These are its first columns.
_FREQUENCY = 0  # in radians a sample
_ROTATION = 1  # in radians, shared by all channels
_SHARED_COLUMNS = 2
# After those, each channel has a group of these columns, all in radians.
_DRIFT = 0  # the decaying sum of its phase drift from the other channels
_ABSOLUTE_DRIFT = 1  # the same sum, of absolute values
_EXTRA_ROTATION = 2  # what is added to the shared rotation, if the channel is detuned
_COLUMNS_PER_CHANNEL = 3


class Bins(NamedTuple):
    """The bins of a frame among which phases are propagated. They cover each frequency once, in rising order."""

    indices: np.ndarray  # their indices in a frame
    frequencies: np.ndarray  # their centre frequencies, in radians a sample


class PhaseState(NamedTuple):
    """The state that phase propagation carries from one frame to the next. Its arrays are changed in place."""

    hop: int  # the synthesis hop, in samples
    rate: int
    seed_states: np.ndarray  # (2, seeds, columns): those of the previous frame, and space for those of the next
    seed_of_bin: np.ndarray  # for each bin of the previous frame, the index of its seed
    pitch: np.ndarray  # (1,): the pitch of the previous frame in Hz, or 0
    previous_half: np.ndarray  # (1,): which half of `seed_states` belongs to the previous frame

    @classmethod
    def at_rest(cls, bins: Bins, channels: int, hop: int, rate: int) -> "PhaseState":
        """Return the state before the first frame, in which each bin is a seed with no rotation."""
        count = len(bins.indices)
        seed_states = np.zeros((2, count, _SHARED_COLUMNS + _COLUMNS_PER_CHANNEL * channels))
        seed_states[..., _FREQUENCY] = bins.frequencies
        return cls(hop, rate, seed_states, np.arange(count, dtype=np.uint32), np.zeros(1), np.zeros(1, np.int64))


class Rotations(NamedTuple):
    """The phase rotations of consecutive frames."""

    factors: np.ndarray  # (frames, channels, seeds): exp(i rotation) of each seed
    seed_of_bin: np.ndarray  # (frames, bins): the seed whose factor each of the `Bins` takes


class _Scratch(NamedTuple):
    """The working arrays of `_propagate`, which cannot allocate its own. Each is used anew in every frame."""

    priorities: np.ndarray  # for each bin, the priority of its best path
    seed_numbers: np.ndarray  # for each bin, the number of seeds below it
    advances: np.ndarray  # the result of `_measure_advances`
    imaginary: np.ndarray  # the scratch space of `_measure_advances`
    # These five have an entry for each seed.
    seed_bins: np.ndarray
    seed_hz: np.ndarray
    seed_levels: np.ndarray
    seed_rotations: np.ndarray  # in radians, shared by all channels
    cycles: np.ndarray  # one channel's whole rotation, in cycles
    # These three are the scratch space of `align_harmonics`.
    align_indices: np.ndarray
    align_float32: np.ndarray
    align_float64: np.ndarray


def _make_scratch(bin_count: int, channels: int) -> _Scratch:
    """Allocate working arrays that are long enough even if every bin is a seed."""
    return _Scratch(
        priorities=np.empty(bin_count, np.float32),
        seed_numbers=np.empty(bin_count, np.uint32),
        advances=np.empty((channels + 1) * bin_count, np.float32),
        imaginary=np.empty((channels + 1) * bin_count, np.float32),
        seed_bins=np.empty(bin_count, np.uint32),
        seed_hz=np.empty(bin_count),
        seed_levels=np.empty(bin_count),
        seed_rotations=np.empty(bin_count),
        cycles=np.empty(bin_count, np.float32),
        align_indices=np.empty(SCRATCH_LENGTH, np.uint32),
        align_float32=np.empty(SCRATCH_LENGTH, np.float32),
        align_float64=np.empty(SCRATCH_LENGTH),
    )


def propagate_phases(
    spectra: np.ndarray,
    levels: np.ndarray,
    analysis_hops: np.ndarray,
    is_synchronous: np.ndarray,
    bins: Bins,
    state: PhaseState,
) -> Rotations:
    """Return the rotations of a block of frames, and advance `state` past them.

    Args:
        spectra: Complex64 spectra, as (frames + 1, channels, all bins). The first is the last frame of the previous
            block, and gets no rotations.
        levels: Their magnitudes over all channels, as (frames + 1, all bins).
        analysis_hops: The samples from each of those frames to the next in the input, as (frames,).
        is_synchronous: Whether each frame was placed pitch-synchronously, as (frames,).
        bins: The bins to use.
        state: The state after the previous block.
    """
    frames, channels, count = len(analysis_hops), spectra.shape[1], len(bins.indices)
    out = Rotations(np.empty((frames, channels, count), np.complex64), np.empty((frames, count), np.uint32))
    # The kernel takes complex numbers as pairs of floats, because complex arithmetic is slow to compile.
    _propagate(
        spectra.view(np.float32),
        levels.take(bins.indices, 1),
        analysis_hops,
        is_synchronous,
        bins.indices,
        bins.frequencies,
        state,
        out.factors.view(np.float32),
        out.seed_of_bin,
        _make_scratch(count, channels),
    )
    return out


@inlined
def _assign_bins_to_seeds(
    previous_levels: np.ndarray,
    levels: np.ndarray,
    priorities: np.ndarray,
    seed_of_bin: np.ndarray,
    seed_bins: np.ndarray,
    seed_numbers: np.ndarray,
) -> int:
    """Divide the bins into regions, as the module describes, and return the number of seeds.

    This fills `seed_bins` with the bin of each seed, and `seed_of_bin` with each bin's index into that list.
    `priorities` and `seed_numbers` are scratch space. Two sweeps give the same result as the heap of the paper.
    """
    # The upward sweep compares the path that arrives from below with the step from the previous frame. Until the
    # last loop, `seed_of_bin` holds the bin at which each best path started: its origin.
    arriving, origin = F32(0), np.uint32(0)
    for k in range(len(levels)):
        origin = origin if arriving > previous_levels[k] else np.uint32(k)
        seed_of_bin[k] = origin
        priority = max(arriving, previous_levels[k])
        priorities[k] = priority
        arriving = min(priority, levels[k])

    # The downward sweep compares the better of those with the path that arrives from above.
    arriving = F32(0)
    for n in range(len(levels)):
        k = U64(len(levels) - 1 - n)
        origin_so_far = seed_of_bin[k]
        origin = origin if arriving > priorities[k] else origin_so_far
        seed_of_bin[k] = origin
        arriving = min(max(arriving, priorities[k]), levels[k])

    # A bin that is its own origin is a seed. Every bin is written to the list, but only a seed advances the count; this
    # avoids a branch.
    count = 0
    for k in range(len(levels)):
        seed_bins[U64(count)] = k
        seed_numbers[k] = count
        count += seed_of_bin[k] == np.uint32(k)
    for k in range(len(levels)):
        seed_of_bin[k] = seed_numbers[seed_of_bin[k]]
    return count


@inlined
def _measure_advances(
    spectra: np.ndarray, bin_indices: np.ndarray, seed_bins: np.ndarray, advances: np.ndarray, imaginary: np.ndarray
) -> None:
    """Fill `advances` with the phase advance of each seed from `spectra[0]` to `spectra[1]`, in radians.

    The advance is the angle of X1 conj(X0). `advances` is a flattened (1 + channels, seeds) table: row 0 is for the sum
    over the channels, and row c + 1 for channel c. For mono, only row 0 is valid. `imaginary` is scratch space.
    """
    count, channels = len(seed_bins), spectra.shape[1]
    real = advances  # The real parts are kept here until their angles replace them.
    for i in range(count):
        k = U64(2 * bin_indices[seed_bins[i]])
        real_sum, imaginary_sum = F32(0), F32(0)
        for c in range(channels):
            old_real, old_imaginary = spectra[0, c, k], spectra[0, c, k + U64(1)]
            new_real, new_imaginary = spectra[1, c, k], spectra[1, c, k + U64(1)]
            product_real = new_real * old_real + new_imaginary * old_imaginary
            product_imaginary = new_imaginary * old_real - new_real * old_imaginary
            entry = U64((c + 1) * count + i)  # This is row c + 1, column i.
            real[entry], imaginary[entry] = product_real, product_imaginary
            real_sum += product_real
            imaginary_sum += product_imaginary
        real[i], imaginary[i] = real_sum, imaginary_sum
    for i in range(count * (channels + 1) if channels > 1 else count):
        # `angle` is not accurate for tiny numbers, which the products of a faint sound are.
        scale = F32(1) / (abs(real[i]) + abs(imaginary[i]) + F32(1e-37))
        advances[i] = angle(real[i] * scale, imaginary[i] * scale)


@kernel
def _propagate(
    spectra: np.ndarray,
    levels: np.ndarray,
    analysis_hops: np.ndarray,
    is_synchronous: np.ndarray,
    bin_indices: np.ndarray,
    bin_frequencies: np.ndarray,
    state: PhaseState,
    factors: np.ndarray,
    seed_of_bin: np.ndarray,
    scratch: _Scratch,
) -> None:
    """Fill `factors` and `seed_of_bin`. In `spectra` and `factors`, real and imaginary parts alternate."""
    hop, rate, seed_states, previous_seed_of_bin, pitch, previous_half = state
    channels = spectra.shape[1]
    priorities, seed_numbers = scratch.priorities, scratch.seed_numbers
    advances, imaginary, cycles = scratch.advances, scratch.imaginary, scratch.cycles
    seed_bins, seed_hz = scratch.seed_bins, scratch.seed_hz
    seed_levels, seed_rotations = scratch.seed_levels, scratch.seed_rotations
    align_indices, align_float32, align_float64 = scratch.align_indices, scratch.align_float32, scratch.align_float64

    for f in range(len(analysis_hops)):
        previous_level, level, analysis_hop = levels[f], levels[f + 1], analysis_hops[f]
        old, new = seed_states[previous_half[0]], seed_states[1 - previous_half[0]]
        count = _assign_bins_to_seeds(previous_level, level, priorities, seed_of_bin[f], seed_bins, seed_numbers)
        _measure_advances(spectra[f:], bin_indices, seed_bins[:count], advances, imaginary)
        loudest = F32(0)
        for i in range(count):
            loudest = max(loudest, level[seed_bins[i]])
        added_samples = hop - analysis_hop
        per_sample = 1 / max(analysis_hop, 1)
        decay = max(1 - analysis_hop / (_DRIFT_MEMORY_SECONDS * rate), 0.0) if analysis_hop else 1.0

        for i in range(count):
            # Continue from the seed that this bin had in the previous frame, at the instantaneous frequency.
            k = seed_bins[i]
            old_seed = previous_seed_of_bin[k]
            continues = level[k] < F32(_ONSET_RISE_FACTOR) * previous_level[k]
            if analysis_hop:
                deviation = wrap(advances[i] - bin_frequencies[k] * analysis_hop)
                frequency = bin_frequencies[k] + deviation * per_sample
            else:  # The same frame was taken twice, so it shows no phase advance.
                frequency = old[old_seed, _FREQUENCY]
            new[i, _FREQUENCY] = frequency
            seed_hz[i], seed_levels[i] = frequency * CYCLES_PER_RADIAN * rate, level[k]
            rotation = wrap(old[old_seed, _ROTATION] + frequency * added_samples)
            continues &= not (is_synchronous[f] and seed_hz[i] > _MAX_SYNCHRONOUS_ROTATED_HZ)
            seed_rotations[i] = rotation if continues else 0.0
            if channels == 1:
                continue

            # A detuned channel is rotated further, by its own difference of frequency.
            is_loud = level[k] > F32(_MIN_DETUNED_LEVEL_RATIO) * loudest
            keeps_history = is_loud & continues
            for c in range(channels):
                group = U64(_SHARED_COLUMNS + _COLUMNS_PER_CHANNEL * c)
                drift = old[old_seed, group + U64(_DRIFT)]
                absolute_drift = old[old_seed, group + U64(_ABSOLUTE_DRIFT)]
                extra = old[old_seed, group + U64(_EXTRA_ROTATION)]
                if is_loud and analysis_hop:
                    # This is the channel's advance (row c + 1 of the flattened table) less the shared one (row 0).
                    difference = wrap(advances[U64((c + 1) * count + i)] - advances[i])
                    drift = decay * drift + difference
                    absolute_drift = decay * absolute_drift + abs(difference)
                    is_detuned = abs(drift) > max(_MIN_DETUNED_DRIFT_RADIANS, _MIN_DETUNED_CONSISTENCY * absolute_drift)
                    extra = wrap(extra + difference * per_sample * added_samples) if is_detuned else extra * decay
                # A new or faint seed starts its drift again, but inherits the absolute drift. So where the channels
                # have just been drifting both ways, it needs more evidence before it counts as detuned.
                new[i, group + U64(_DRIFT)] = drift if keeps_history else 0.0
                new[i, group + U64(_ABSOLUTE_DRIFT)] = absolute_drift
                new[i, group + U64(_EXTRA_ROTATION)] = extra if keeps_history else 0.0

        if not is_synchronous[f]:
            pitch[0] = align_harmonics(
                seed_hz[:count], seed_levels, seed_rotations, pitch[0], align_indices, align_float32, align_float64
            )

        # Write each channel's rotations as cosine and sine. The sine is the cosine a quarter of a cycle earlier.
        for c in range(channels):
            out = factors[f, c]
            extra_column = U64(_SHARED_COLUMNS + _COLUMNS_PER_CHANNEL * c + _EXTRA_ROTATION)
            for i in range(count):
                new[i, _ROTATION] = seed_rotations[i]
                cycles[i] = (seed_rotations[i] + new[i, extra_column]) * CYCLES_PER_RADIAN
            for i in range(count):
                out[2 * i], out[2 * i + 1] = cos_cycles(cycles[i]), cos_cycles(cycles[i] - F32(0.25))

        for k in range(len(previous_seed_of_bin)):
            previous_seed_of_bin[k] = seed_of_bin[f, k]
        previous_half[0] = 1 - previous_half[0]
