"""The jobs from file to file, one at a time or in batches. Each returns its figures as a plain dict."""
