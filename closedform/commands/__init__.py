"""The commands derive, verify and delay."""
