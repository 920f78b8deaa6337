"""A transformer monitor for a substation computer."""
