"""This package reads and writes files of audio, partials and scores, and has the path and text tools they share."""
