"""Argáez and Velázquez: Table 1."""

from benchmarks.markdown import table

from jaxipm._src.ipm.methods.quasicentral import Quasicentral

from .netlib import Netlib
from .runs import Tables, Variant

_PUBLISHED = {
    "afiro": 9,
    "blend": 16,
    "adlittle": 18,
    "sc205": 15,
    "sc50a": 11,
    "sc50b": 10,
    "scsd1": 12,
    "scsd6": 15,
    "scagr7": 15,
    "sctap1": 23,
}
_VARIANTS = {
    "`quasicentral`": Variant("quasicentral"),
    "with the paper's γ and μ": Variant(Quasicentral(as_published=True)),
}


def tables(netlib: Netlib) -> Tables:
    rows = [["published", *map(str, _PUBLISHED.values()), str(sum(_PUBLISHED.values()))]]
    for label, variant in _VARIANTS.items():
        runs = [netlib.outcome(name, variant) for name in _PUBLISHED]
        total = str(sum(run.iterations for run in runs)) if all(r.solved for r in runs) else "-"
        rows.append([label, *map(str, runs), total])
    yield "Quasicentral iterations", table(["", *_PUBLISHED, "total"], rows)
