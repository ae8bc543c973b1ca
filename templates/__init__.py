"""Jinja templates: how a program is spelled in each language."""
