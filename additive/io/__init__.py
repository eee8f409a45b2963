"""Files of audio, partials and scores, and the paths and text that they share."""
