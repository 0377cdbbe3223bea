"""The kernels of the band method's walkers."""
