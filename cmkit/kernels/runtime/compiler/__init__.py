"""From a Python function to machine code that needs only the interpreter and the C library."""
