"""This module sorts metadata for a new block of tags into what is copied and what must be encoded again."""

from typing import NamedTuple

from ..description import Chapter, Description
from .tag import CHAPTER_EXTRAS, CHAPTERS, Picture, values_by_name


class Contents(NamedTuple):
    """The metadata for one block. `stored` is copied as it is, and the rest is encoded in the block's format."""

    stored: list[bytes]
    texts: dict[str, tuple[str, ...]]
    pictures: list[Picture]
    chapters: tuple[Chapter, ...]


def text_values(description: Description) -> dict[str, tuple[str, ...]]:
    """Return the values of each text tag. Native tags keep several values apart, where FFmpeg's text joins them."""
    native_values = values_by_name(description.native)
    return {name: tuple(native_values.get(name) or [text]) for name, text in description.tags.items()}


def translate_metadata(family: str, description: Description) -> Contents:
    """Return the contents for a block of this `family`. Tags that already are of that family are copied."""
    copied = [tag for tag in description.native if tag.family == family]
    copied_names = {tag.name for tag in copied}
    texts = {name: values for name, values in text_values(description).items() if name not in copied_names}
    pictures = [tag.picture for tag in description.native if tag.picture and tag.family != family]
    if (cover := description.cover) and not any(tag.picture for tag in description.native):
        pictures = [Picture(cover.picture, "image/png" if cover.codec == "png" else "image/jpeg")]
    chapters = () if copied_names & {CHAPTERS, CHAPTER_EXTRAS} else description.chapters
    return Contents([tag.stored for tag in copied], texts, pictures, chapters)
