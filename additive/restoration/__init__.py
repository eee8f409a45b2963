"""Finding and removing hiss and hum."""
