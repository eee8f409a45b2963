"""This module says which speaker each channel is for, and converts between the formats' orders of channels.

In memory, channels always stand in WAV's order. Speakers have FFmpeg's names: F, B, S and T stand for front, back, side
and top, L, R and C for left, right and centre, and LFE for the low-frequency channel.
"""

from collections.abc import Sequence

from ...errors import InputError

Speakers = tuple[str, ...]

# This is WAV's order. A speaker's index here is its bit in a WAV file's channel mask.
_WAV_ORDER = (
    "FL",
    "FR",
    "FC",
    "LFE",
    "BL",
    "BR",
    "FLC",
    "FRC",
    "BC",
    "SL",
    "SR",
    "TC",
    "TFL",
    "TFC",
    "TFR",
    "TBL",
    "TBC",
    "TBR",
)
# Vorbis and Opus have one fixed order for each number of channels.
_OGG_ORDERS = {
    1: ("FC",),
    2: ("FL", "FR"),
    3: ("FL", "FC", "FR"),
    4: ("FL", "FR", "BL", "BR"),
    5: ("FL", "FC", "FR", "BL", "BR"),
    6: ("FL", "FC", "FR", "BL", "BR", "LFE"),
    7: ("FL", "FC", "FR", "SL", "SR", "BC", "LFE"),
    8: ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"),
}


def wav_order(names: Sequence[str]) -> list[int]:
    """Return the indices that put channels with these names into WAV's order."""
    return sorted(range(len(names)), key=lambda index: _WAV_ORDER.index(names[index]))


def speakers_of(names: Sequence[str]) -> Speakers | None:
    """Return the names in WAV's order, or None unless each channel is for a different, known speaker."""
    known = set(names) & set(_WAV_ORDER)
    if not names or len(known) != len(names):
        return None
    return tuple(names[i] for i in wav_order(names))


def ogg_order(channels: int) -> Speakers:
    """Return the speakers in the order of Vorbis and Opus. With over 8 channels, the result is empty."""
    return _OGG_ORDERS.get(channels, ())


def default_speakers(channels: int) -> Speakers | None:
    """Return the speakers that FLAC, Ogg and players assume for this many channels, in WAV's order."""
    return speakers_of(ogg_order(channels))


def channel_mask(speakers: Speakers) -> int:
    """Return WAV's channel mask, which has one bit set for each speaker."""
    return sum(1 << _WAV_ORDER.index(name) for name in speakers)


# Some codecs can hold only certain layouts. These are the sets of them.
_LAYOUT_SETS = {
    "ogg": [default_speakers(channels) for channels in _OGG_ORDERS],
    "aac": [*(default_speakers(channels) for channels in (1, 2, 3, 5, 6, 8)), ("FL", "FR", "FC", "BC")],
    "mono or stereo": [default_speakers(1), default_speakers(2)],
}


def supported_layout(layout_set: str, speakers: Speakers | None, channels: int, suffix: str) -> Speakers | None:
    """Return the layout in the set `layout_set` that has these speakers, or raise InputError.

    `suffix` names the format in the error. If `speakers` is None, the default ones for that many channels are
    returned. AAC has no layout for some of those defaults, and then that is an error too.
    """
    if channels == 1 or (speakers is None and layout_set != "aac"):
        return default_speakers(channels)
    wanted = speakers or default_speakers(channels) or ()
    for layout in _LAYOUT_SETS[layout_set]:
        if layout and _normalize_surround(layout) == _normalize_surround(wanted):
            return layout
    named = f"the speakers {' '.join(speakers)}" if speakers else f"{channels} channels"
    raise InputError(f"a {suffix} file cannot hold {named}; write .wav or .flac instead")


def _normalize_surround(speakers: Speakers) -> Speakers:
    """Rename side speakers as back speakers if they are the only surround pair, for which both names are used."""
    return speakers if "BL" in speakers else tuple({"SL": "BL", "SR": "BR"}.get(name, name) for name in speakers)
