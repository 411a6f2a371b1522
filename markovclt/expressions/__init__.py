"""The expression language of model files: one tree, shared by every back end."""
