"""CUDA C++ kernels, and the only code that imports CuPy. It does so on first use."""
