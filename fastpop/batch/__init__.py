"""Study files, and runs that are split, estimated or merged."""
