"""How stages meet JAX and the hardware: transforms, chunks, threads and devices."""
