"""Blocks of tags as each format stores them. FFmpeg reads and writes only a part of what they hold."""
