"""Finding the rails of clipped sound, and rebuilding the peaks beyond them."""
