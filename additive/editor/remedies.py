"""The library's warnings advise an option to give. This module rewords them to name a control of the page."""

from ..errors import Advice

# Each option that a warning may advise maps to the advice that the page gives instead.
_REMEDIES = {
    "hum": "tick Hum to remove it",
    "noise": "if you hear some, give a sample of it alone",
    "clipping": "rebuild its peaks under Restore",
    "wow": "steady it under Restore",
    "sources": "choose Lead, bass and drums under Sources",
    "output_gain_db": "export again with more headroom",
}


def reword_for_page(warning: str) -> str:
    """Return a warning whose remedy, if it is an option, names the page's control instead."""
    return f"{warning.finding}; {_REMEDIES[warning.option]}" if isinstance(warning, Advice) else warning
