"""This module reads the dynamics of a MusicXML score as MIDI velocities."""

from xml.etree.ElementTree import Element

from .part import DEFAULT_VELOCITY, MAX_VELOCITY

# The printed marks lie evenly from the softest to the loudest, with forte at MusicXML's own velocity for it.
_MARKS = "pppp", "ppp", "pp", "p", "mp", "mf", "f", "ff", "fff"
_VELOCITY_STEP = 12
_VELOCITY_OF_MARK = {
    mark: DEFAULT_VELOCITY + _VELOCITY_STEP * (index - _MARKS.index("f")) for index, mark in enumerate(_MARKS)
}


def stated_velocity(element: Element) -> float | None:
    """Return the velocity in a <note> or <sound>, which give it as a percentage of forte's, or else None."""
    try:
        percent = float(element.get("dynamics", ""))
    except ValueError:
        return None
    return min(max(DEFAULT_VELOCITY * percent / 100, 1), MAX_VELOCITY) if percent >= 0 else None


def read_dynamics(direction: Element) -> float | None:
    """Return a direction's velocity for playback, or else that of its printed mark, or else None."""
    stated = (stated_velocity(sound) for sound in direction.iter("sound"))
    printed = (_VELOCITY_OF_MARK.get(mark.tag) for dynamics in direction.iter("dynamics") for mark in dynamics)
    return next(filter(None, stated), None) or next(filter(None, printed), None)
