"""Partial, Note, Model and their flat arrays: plain data."""

from .model import Model, Range, model_of
from .note import Note
from .partial import Partial

__all__ = ["Model", "Note", "Partial", "Range", "model_of"]
