"""Identifies thermal parameters from measured temperatures."""
