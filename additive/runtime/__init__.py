"""What every stage runs on: compiled kernels, recordings that are read in blocks, and threads."""
