"""This folder changes models: it stretches, transposes, selects, merges and morphs them."""
