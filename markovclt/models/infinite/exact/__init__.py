"""Infinite chains that are solved with no truncation. `base` has the interface."""
