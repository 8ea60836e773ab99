"""The tables of docs/papers.md, with one module for each paper."""
