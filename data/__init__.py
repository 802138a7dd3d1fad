"""Built-in models, as text."""
