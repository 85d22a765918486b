"""What numba needs to know of the kernel. Importing any module here imports numba."""
