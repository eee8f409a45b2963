"""This package finds mains hum, follows its drift, and subtracts it."""
