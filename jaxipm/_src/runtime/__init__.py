"""How the engines meet JAX and the hardware: transforms, chunks, threads and devices."""
