"""Which of a neuron's variables is its potential, if the user has not said."""

from brian2 import Equations, volt
from brian2.utils.stringtools import get_identifiers

_USUAL_NAMES = ("v", "vm", "v_m")


def likely_potentials(equations: Equations, threshold: str | None) -> list[str]:
    """The variables that could be meant, the likeliest first. There is one if it is clear."""
    states, upstream = equations.diff_eq_names, _upstream(equations)
    tested = equations.names & get_identifiers(threshold or "")
    named = {name for name in equations.names if name.lower() in _USUAL_NAMES}

    def ends(names: set[str]) -> set[str]:
        """Those that feed none of the others, unless they are fed by them in turn."""
        return {a for a in names if all(b in upstream[a] for b in names if a in upstream[b])}

    if tested & states:
        found = tested & states & named or tested & states
    elif named:
        # Without a threshold, a filter of v may as well be what the outputs are read from.
        filters = {name for name in ends(states) if upstream[name] & named}
        found = named if threshold or named & ends(states) else named | filters
    elif tested - equations.parameter_names:
        found = ends(states) or tested
    else:
        found = ends(states | equations.subexpr_names) or equations.names
    return sorted(
        found, key=lambda name: (name not in named, equations[name].dim is not volt.dim, name)
    )


def _upstream(equations: Equations) -> dict[str, set[str]]:
    """For each variable, all those that act on it, directly or through others."""
    found = {name: equations[name].identifiers & equations.names for name in equations.names}
    for between in equations.names:
        for own in found.values():
            if between in own:
                own |= found[between]
    return found
