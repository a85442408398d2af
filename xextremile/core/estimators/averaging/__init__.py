"""`location_scale` and `auto`: averages of candidates, and a model of their residuals."""
