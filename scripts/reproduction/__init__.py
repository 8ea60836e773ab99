"""The tables of docs/methods.md, with one module for each paper."""
