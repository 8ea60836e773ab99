"""The numerical core: forms, scaling, the Newton system, the loop, the finish and the checks."""
