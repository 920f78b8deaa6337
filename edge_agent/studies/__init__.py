"""Fit, rating, forecast, life assessments and reliability. Import each from its own module."""
