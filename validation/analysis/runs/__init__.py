"""Check the replications of someone's own simulator against a model."""
