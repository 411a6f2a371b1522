"""Exact arithmetic, assumptions, evaluation and printing."""
