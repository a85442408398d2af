"""From labelled arrays to blocks of cells and back: checking, aligning, running, labelling."""
