"""A transformer's past, from logs or from the store."""
