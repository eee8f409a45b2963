"""Windows, their design rules, and estimates of the sinusoids in a frame."""
