"""Every method, linear solver and start on the smaller Netlib problems."""

import numpy as np
from benchmarks.markdown import table

from jaxipm._src.ipm.linear_solvers import NAMED_SOLVERS
from jaxipm._src.ipm.methods import NAMED_METHODS
from jaxipm._src.names import STARTS
from jaxipm.experiments import performance_profile

from .netlib import Netlib
from .runs import Tables, Variant

_METHODS = {f"`{name}`": Variant(name) for name in NAMED_METHODS}
_SOLVERS = {f"`mehrotra` on `{name}`": Variant("mehrotra", name) for name in NAMED_SOLVERS}
_STARTS = {
    f"`mehrotra` from `{name}`": Variant("mehrotra", start=name)
    for name in STARTS
    if name != NAMED_METHODS["mehrotra"].default_start  # that is the method's own row
}
_FACTORS = (1, 1.25, 1.5, 2, 3, 5)


def tables(netlib: Netlib) -> Tables:
    yield "Netlib", _verdicts(netlib)
    yield "Performance profile of iterations", _profile(netlib)


def _verdicts(netlib: Netlib) -> str:
    feasible, infeasible = netlib.small(), netlib.small("infeasible")
    rows = []
    for label, variant in (_METHODS | _SOLVERS | _STARTS).items():
        runs = {name: netlib.outcome(name, variant) for name in feasible + infeasible}
        counts = (
            sum(runs[name].solved for name in feasible),
            sum(runs[name].iterations for name in feasible),
            sum(runs[name].solved for name in infeasible),
            sum(run.wrong for run in runs.values()),
        )
        missed = [name.rpartition("/")[2] for name, run in runs.items() if not run.solved]
        rows.append([label, *map(str, counts), ", ".join(missed)])
    solved, proved = f"solved, of {len(feasible)}", f"proved infeasible, of {len(infeasible)}"
    return table(["", solved, "iterations", proved, "wrong", "no verdict"], rows)


def _profile(netlib: Netlib) -> str:
    runs = [[netlib.outcome(name, each) for each in _METHODS.values()] for name in netlib.small()]
    costs = [[run.iterations if run.solved else np.nan for run in row] for row in runs]
    factors, shares = performance_profile(costs)
    within = shares[np.searchsorted(factors, _FACTORS, side="right") - 1]
    rows = [
        [label, *(f"{share:.0%}" for share in column)]
        for label, column in zip(_METHODS, within.T, strict=True)
    ]
    return table(["within a factor of", *map(str, _FACTORS)], rows)
