"""The library's warnings in the page's words: the library names options, where the page has controls."""

from ..errors import Advice

# By the option that a warning advises.
_REMEDIES = {
    "hum": "tick Hum to remove it",
    "noise": "if you hear some, give a sample of it alone",
    "clipping": "rebuild its peaks under Restore",
    "wow": "steady it under Restore",
    "output_gain_db": "export again with more headroom",
}


def for_the_page(warning: str) -> str:
    """Return a warning whose remedy, if it is an option, names the page's control instead."""
    return f"{warning.finding}; {_REMEDIES[warning.option]}" if isinstance(warning, Advice) else warning
