"""Linking the peaks of successive frames into partials."""
