"""Files that we write: safe targets, atomic writes, valid CF, and the model format."""
