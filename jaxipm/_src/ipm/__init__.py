"""The JAX engine. It is traced in float64, with products at full precision."""
