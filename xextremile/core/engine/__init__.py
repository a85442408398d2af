"""What every estimator works with: batches of cells, their FPCA, stages and the protocol."""
