"""The editor in the browser: a local server and its page. Its signal processing is in `additive.edits`.

`server.py` passes each request to a `Session` (`session.py`), which holds the edits. `preparing.py` does the slow
decomposition in the background, and `views.py` and `damage.py` return what the page draws and plays.

The edits are one JSON document (`additive.edits.document`). Its "steps" are the user's changes in order, each of which
applies one effect, such as a gain or a transposition, to one selection of notes or partials.
"""
