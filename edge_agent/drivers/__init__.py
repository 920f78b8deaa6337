"""Drivers turn the points of a device into values in our units, each good or bad."""
