"""`location_scale`: a mean and a scale, each an average of local fits."""
