"""What speaks to numba and LLVM, for each route."""
