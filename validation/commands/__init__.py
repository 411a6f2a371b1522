"""Subcommands of `markovclt`, registered as entry points."""
