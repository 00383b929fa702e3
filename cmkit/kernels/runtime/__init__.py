"""What kernels are compiled with: the decorators, the cache, vectors and semirings."""
