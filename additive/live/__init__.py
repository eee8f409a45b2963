"""Analysis and synthesis of sound as it arrives."""
