"""Samples in, alarm events out. No I/O and no clock: durations and stamps are passed in."""
