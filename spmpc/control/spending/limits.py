"""Where priced spending cannot help, in words for a report."""

from spmpc.model.problem import MOST_AUTO_LAYERS, Problem
from spmpc.sets.explicit import Sets, more_layers_would_grow
from spmpc.sets.implicit import ImplicitSets


def limits_of(problem: Problem, sets: Sets | ImplicitSets | None = None) -> list[str]:
    """What keeps the problem's plans from spending the allowance where it saves most."""
    if problem.spending != "priced":
        return []
    if not problem.accounts:
        return ["Priced spending has no effect, since no constraint is counted."]
    causes = []
    if fading := [name for row, name in problem.accounts.items() if problem.forgetting[row] < 1]:
        causes.append(f"with forgetting, the allowance of {', '.join(fading)} fades before it is spent")
    if problem.horizon < len(problem.phases):
        causes.append(
            f"the horizon of {problem.horizon} is shorter than the period of {len(problem.phases)}, "
            "so a plan sees only some of the steps that the allowance is for"
        )
    if isinstance(sets, Sets) and more_layers_would_grow(problem, sets):
        more = "give more" if problem.layers == "auto" else 'layers="auto" adds them'
        causes.append(f"layers limit how deep a planned miss can be, and more than {len(sets)} would be larger; {more}")
    elif isinstance(sets, ImplicitSets) and problem.most_layers < min(problem.horizon, MOST_AUTO_LAYERS):
        causes.append(
            f"layers limit how long a planned miss can be, and there are fewer, {problem.most_layers}, "
            "than the horizon has steps"
        )
    return [f"Priced spending is held back: {cause}." for cause in causes]
