"""The phase vocoder stretches and transposes a whole recording. Start reading at engine.py."""
