"""The release, for modules that lie below the package's root."""

VERSION = "1.2.0"
