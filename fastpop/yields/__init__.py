"""The setting of parameters with the greatest long-run yield."""
