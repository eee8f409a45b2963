"""Which speaker each channel is for. In memory, channels always stand in the order of WAV."""

from collections.abc import Sequence

from ...errors import InputError

Speakers = tuple[str, ...]

# By their bit in a WAV file's mask.
ORDER = (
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
_OGG = {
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
    """The indices that put channels with these names in order."""
    return sorted(range(len(names)), key=lambda index: ORDER.index(names[index]))


def speakers_of(names: Sequence[str]) -> Speakers | None:
    """None unless each channel has a speaker of its own."""
    return tuple(names[i] for i in wav_order(names)) if len(set(names) & set(ORDER)) == len(names) > 0 else None


def ogg_order(channels: int) -> Speakers:
    """The speakers as Vorbis and Opus store them. Past 8 channels they have none."""
    return _OGG.get(channels, ())


def usual(channels: int) -> Speakers | None:
    """What FLAC, Ogg and players take this many channels for."""
    return speakers_of(ogg_order(channels))


def mask_of(speakers: Speakers) -> int:
    return sum(1 << ORDER.index(name) for name in speakers)


# Codecs that know only some layouts.
_FIXED = {
    "ogg": [usual(channels) for channels in _OGG],
    "aac": [*(usual(channels) for channels in (1, 2, 3, 5, 6, 8)), ("FL", "FR", "FC", "BC")],
    "plain": [usual(1), usual(2)],
}


def fixed_layout(kind: str, speakers: Speakers | None, channels: int, suffix: str) -> Speakers | None:
    """The layout of this `kind` of codec that has the same speakers in the same order, or an error."""
    if channels == 1 or (speakers is None and kind != "aac"):
        return usual(channels)
    wanted = speakers or usual(channels) or ()
    for layout in _FIXED[kind]:
        if layout and _one_surround(layout) == _one_surround(wanted):
            return layout
    named = f"the speakers {' '.join(speakers)}" if speakers else f"{channels} channels"
    raise InputError(f"a {suffix} file cannot hold {named}; write .wav or .flac instead")


def _one_surround(speakers: Speakers) -> Speakers:
    """With only one surround pair, side and back are two names for it."""
    return speakers if "BL" in speakers else tuple({"SL": "BL", "SR": "BR"}.get(name, name) for name in speakers)
