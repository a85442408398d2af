"""Running a function over blocks of cells: chunks, graphs, threads, and splitting one large fit."""
