"""This package measures the speed of a record or a tape from its sound, and corrects it. Start at `finding.py`."""
