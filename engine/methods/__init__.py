"""The methods. A new one is a module here and a line in `METHODS`."""

from tcellsweep.engine.methods import asymptotic, exact
from tcellsweep.engine.methods.base import Formula, Sampling
from tcellsweep.engine.methods.importance import default, hybrid, terms
from tcellsweep.engine.methods.simple import plain
from tcellsweep.engine.model.parameters import Parameter, declare

METHODS: dict[str, Formula | Sampling] = {
    "is": default.METHOD,
    "is_terms": terms.METHOD,
    "is_hybrid": hybrid.METHOD,
    "ss": plain.METHOD,
    "ldt": asymptotic.METHOD,
    "exact": exact.METHOD,
}

# It is no part of the model, but a sweep varies it in the same way.
declare(Parameter("method", "", "method", "is", METHODS), after="variant", since_format=1)
