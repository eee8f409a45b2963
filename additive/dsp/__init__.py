"""This folder holds the primitives of signal processing that several stages share."""
