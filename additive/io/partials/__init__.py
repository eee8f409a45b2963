"""Files of partials, one module a format."""
