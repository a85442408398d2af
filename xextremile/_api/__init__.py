"""What users call: the accessors, and the classes of fitted models."""
