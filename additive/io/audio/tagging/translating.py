"""What goes into a new block of tags: those of its own family as they were stored, and the others by their meaning."""

from typing import NamedTuple

from ..description import Chapter, Description
from .entries import CHAPTER_EXTRAS, CHAPTERS, Picture, values_by_name


class Contents(NamedTuple):
    stored: list[bytes]
    texts: dict[str, tuple[str, ...]]
    pictures: list[Picture]
    chapters: tuple[Chapter, ...]


def contents_for(family: str, like: Description) -> Contents:
    own = [tag for tag in like.native if tag.family == family]
    covered = {tag.name for tag in own}
    values = values_by_name(like.native)
    texts = {name: tuple(values.get(name) or [text]) for name, text in like.tags.items() if name not in covered}
    pictures = [tag.picture for tag in like.native if tag.picture and tag.family != family]
    if like.cover and not any(tag.picture for tag in like.native):
        pictures = [Picture(like.cover.picture, "image/png" if like.cover.codec == "png" else "image/jpeg")]
    chapters = () if covered & {CHAPTERS, CHAPTER_EXTRAS} else like.chapters
    return Contents([tag.stored for tag in own], texts, pictures, chapters)
