"""From a model file to a checked model, and from that to compiled functions."""
