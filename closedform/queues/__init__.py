"""Formulas for particular queues, each derived when it is asked for."""
