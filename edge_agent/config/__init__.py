"""The site file and device profiles."""
