"""The first passage to a target: whether it happens, when, and whether by a deadline.

the question          passage, targets
the finite chain      course; for an infinite model, box → caps
the sums              moments, deadline, leftovers → answer
what users get        report
"""
