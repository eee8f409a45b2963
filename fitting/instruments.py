"""The General MIDI instruments that synthetic music is written for, in families.

An instrument that is listed more than once is chosen more often. Choirs are left out, because they are voices, and so
are the programs that sound another pitch than their key.
"""

from typing import NamedTuple

SUSTAINED_SECONDS = 4.0  # This is the longest note of an instrument that does not decay.


class Instrument(NamedTuple):
    """A General MIDI program, counted from 0, with its range as MIDI note numbers."""

    program: int
    lowest_key: int
    highest_key: int
    longest_note_seconds: float = SUSTAINED_SECONDS


def _family(programs: list[int], lowest: int, highest: int, seconds: float = SUSTAINED_SECONDS) -> list[Instrument]:
    return [Instrument(program, lowest, highest, seconds) for program in programs]


ACOUSTIC_PIANOS = _family([0, 0, 0, 1, 2], 24, 103, 2.5)
KEYBOARDS = [
    *ACOUSTIC_PIANOS,
    *_family([4, 5], 24, 103, 2.5),  # electric pianos
    Instrument(6, 36, 88, 1.2),  # harpsichord
    Instrument(7, 36, 84, 0.8),  # clavinet
    Instrument(46, 36, 96, 1.5),  # harp
]
ACOUSTIC_GUITARS = _family([24, 25, 25], 40, 86, 1.5)
GUITARS = [
    *ACOUSTIC_GUITARS,
    *_family([26, 27, 27], 40, 86, 1.5),  # clean electric guitars
    Instrument(28, 40, 86, 0.3),  # muted guitar
    *_family([29, 30], 40, 86, 1.5),  # distorted guitars
    Instrument(105, 50, 84, 0.5),  # banjo
]
METAL_BARS = [
    Instrument(8, 60, 100, 0.8),  # celesta
    *_family([11, 11], 53, 89, 1.5),  # vibraphone
]
PERCUSSIVE = [
    *METAL_BARS,
    Instrument(12, 48, 96, 0.3),  # marimba
    Instrument(10, 66, 98, 0.8),  # music box
    Instrument(45, 40, 88, 0.3),  # pizzicato strings
]
PADS = _family([20, 21, 48, 48, 49, 50, 61, 62, 89, 90], 40, 88)  # reed organs, strings, brass and synthesisers
BASSES = _family(list(range(32, 40)), 26, 55, 1.2)
LOW_SOLOS = [
    Instrument(42, 36, 74),  # cello
    Instrument(43, 28, 58),  # double bass
    Instrument(57, 38, 70),  # trombone
    Instrument(58, 28, 58),  # tuba
    Instrument(67, 37, 67),  # baritone saxophone
    Instrument(70, 34, 70),  # bassoon
]
SOLOS = [
    *_family([22, 40, 40, 71, 80, 81, 110], 55, 91),  # harmonica, violins, clarinet and synthesiser leads
    *_family([41, 42, 56, 59, 60, 65, 66, 69], 48, 80),  # viola, cello, brass, saxophones and cor anglais
    *_family([64, 68, 73, 73, 74, 75, 78, 79], 60, 94),  # soprano saxophone, oboe and flutes
]
