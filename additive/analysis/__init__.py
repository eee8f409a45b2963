"""Settings, the choice of windows, and the path from audio to Model."""
