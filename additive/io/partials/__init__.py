"""This package reads and writes models, with one module for each file format and some that they share."""
