"""This folder holds `Model`, its partials, notes, transients and noise, and the flat arrays under them."""

from .model import Model
from .note import Note
from .partial import Partial

__all__ = ["Model", "Note", "Partial"]
