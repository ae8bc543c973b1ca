"""The release. This module imports nothing, so all may use it."""

VERSION = "0.4.0"
