"""The version of fastpop."""

VERSION = "0.1.0"
