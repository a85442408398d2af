"""A fit of labelled data: its plan, its run over blocks of cells, and the state that it ends in."""
