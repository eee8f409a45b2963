"""This package measures the noise floor of a recording (`measuring.py`), and lowers it (`wiener.py`)."""
