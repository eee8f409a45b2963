"""This package finds and removes clipping, clicks, gaps, rumble, hum, hiss and wow. Start reading at `chain.py`."""
