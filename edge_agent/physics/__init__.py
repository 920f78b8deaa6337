"""The compiled model: records and floats in and out, with no I/O, clock or config."""
