"""The findings about a fit and about its answers, which users get as warnings."""
