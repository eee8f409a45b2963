"""This package estimates the steady sinusoids in one frame (estimate.py), and designs windows (design.py)."""
