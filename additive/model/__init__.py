"""What a sound is made of: `Model`, its partials, notes, transients and noise, and the flat arrays under them."""

from .model import Model
from .note import Note
from .partial import Partial

__all__ = ["Model", "Note", "Partial"]
