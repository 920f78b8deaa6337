"""A simulated transformer, and servers that expose it as real devices would."""
