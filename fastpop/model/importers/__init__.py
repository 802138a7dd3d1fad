"""Other programs' model files, translated into the tables of a fastpop model file."""
