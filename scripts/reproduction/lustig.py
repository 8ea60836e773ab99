"""Lustig, Marsten and Shanno: Tables 2 and 3, and the dense columns of section 4."""

from benchmarks.markdown import table

from jaxipm import LP, Status
from jaxipm._src.ipm.linear_solvers.schur import Schur

from .netlib import Netlib
from .runs import Tables, Variant

EXAMPLE_27 = LP([-1, 0, 0], A_eq=[[1, 1, 0], [1, 0, 1]], b_eq=[2, 1])
_SOLVERS = {"`normal`": "normal", "complement alone": Schur(fallback=False), "`schur`": "schur"}
_COLUMNS = {
    "`mehrotra`": Variant("mehrotra"),
    "from `lustig`": Variant("mehrotra", start="lustig"),
    "published": "lms_pc_iters",
    "`primal-dual`": Variant("primal-dual"),
    "published ": "lms_pd_iters",
}


def tables(netlib: Netlib) -> Tables:
    yield "Predictor-corrector and primal-dual iterations", _iterations(netlib)
    yield "Dense columns", _dense_columns(netlib)


def _iterations(netlib: Netlib) -> str:
    def cell(name: str, source: Variant | str) -> str:
        if isinstance(source, str):
            return netlib.references[name][source]
        return str(netlib.outcome(name, source))

    names = [name for name in netlib.small() if netlib.references[name]["lms_pc_iters"]]
    rows = [[name, *(cell(name, source) for source in _COLUMNS.values())] for name in names]
    solved = [row[1:] for row in rows if all(map(str.isdigit, row[1:]))]
    totals = [str(sum(map(int, column))) for column in zip(*solved, strict=True)]
    return table(["", *_COLUMNS], [*rows, [f"total of {len(solved)}", *totals]])


def _dense_columns(netlib: Netlib) -> str:
    rows = []
    for method, published in (("primal-dual", "10; fails; 10"), ("mehrotra", "solved")):
        runs = [Variant(method, solver).solve(EXAMPLE_27) for solver in _SOLVERS.values()]
        cells = [str(run.iterations) if run.status == Status.OPTIMAL else "fails" for run in runs]
        rows.append([f"example (27), `{method}`", *cells, published])
    for name in ("israel", "seba", "fit1p"):
        runs = [netlib.outcome(name, Variant("mehrotra", s), False) for s in _SOLVERS.values()]
        published = netlib.references[name]["lms_pc_iters"]
        rows.append([f"{name}, `mehrotra`", *map(str, runs), published])
    return table(["", *_SOLVERS, "published"], rows)
