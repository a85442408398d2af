"""This package writes our files safely and as valid CF, and reads models back."""
