"""The covariance-model recursion that slides along a sequence."""
