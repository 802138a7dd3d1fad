"""Example study files."""
