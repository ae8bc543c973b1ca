"""Numeric closures, written by `make derive`. Do not edit."""
