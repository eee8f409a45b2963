"""This module defines the record of one repair, which the reports and the editor list."""

from typing import Literal, NamedTuple, get_args

RepairKind = Literal["click", "dropout", "gap", "clipping"]
KINDS: tuple[str, ...] = get_args(RepairKind)


class Repair(NamedTuple):
    """A stretch of damage that was repaired, from sample `start` up to sample `stop`."""

    kind: RepairKind
    start: int
    stop: int
    channel: int | None  # Channels count from 0, and None means all of them.
