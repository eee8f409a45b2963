"""This package finds clicks and crackle, and removes them. Start reading at `removal.py`.

A click has two parts. Its burst is the sharp start, and its thump is the low-frequency tail that may follow.

Lengths in samples are given for 44.1 kHz, unless a comment says otherwise. `Sizes.scale` converts them to other rates.
"""
