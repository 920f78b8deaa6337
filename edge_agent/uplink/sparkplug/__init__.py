"""Sparkplug B 3.0. Imported only when it is on, because it loads protobuf."""
