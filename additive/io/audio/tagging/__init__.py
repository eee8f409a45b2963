"""This package reads and writes tags in each format's own form, since FFmpeg handles only part of what they hold.

A "family" is one such format of tags: ID3v2.3, ID3v2.4, Vorbis comments, FLAC's blocks, MP4's item list or WAV's INFO
list. A "native" tag is one as its file stores it. Within a family, tags are copied byte for byte, and between families
they are translated by name.
"""
