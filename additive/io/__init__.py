"""Audio files, block streams and partial files."""
