"""Sweeps over many problems: running, storing, summarising and plotting them."""
