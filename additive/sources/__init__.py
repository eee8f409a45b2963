"""Finding the notes and sources in a mix, and taking them apart."""
