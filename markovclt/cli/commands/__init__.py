"""Subcommands: module NAME defines `command`, which is `markovclt NAME`."""
