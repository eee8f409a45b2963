"""Measuring the speed of a record or a tape from its sound, and steadying it."""
