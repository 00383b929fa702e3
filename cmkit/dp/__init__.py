"""What a job needs to run the covariance-model kernels: tables, matrices, bands and the scan."""
