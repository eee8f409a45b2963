"""The jobs from file to file. Each streams in bounded memory, and returns its figures as a plain dict."""
