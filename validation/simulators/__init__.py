"""Simulators. They share model descriptions with the solvers, and none of their arithmetic."""
