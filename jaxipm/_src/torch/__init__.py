"""The way in from PyTorch: LPs of tensors, and JAX functions as operations of its autograd."""
