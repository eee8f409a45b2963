"""This package finds the levels at which a sound was clipped (its rails), and rebuilds the peaks beyond them."""
