"""What people touch: the Python workflow, the command line, estimators and pictures."""
