"""Poisson's equation and the delta method, exactly, for finite and birth-death chains."""
