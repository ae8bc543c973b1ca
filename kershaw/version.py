"""The release. This module imports nothing, so all may use it."""

VERSION = "0.1.0"
