"""Where priced spending cannot help, in words for a report."""

import numpy as np

from spmpc.control.spending.price import is_priced
from spmpc.model.problem import MOST_AUTO_LAYERS, Problem
from spmpc.sets.explicit import Sets, more_layers_would_grow
from spmpc.sets.implicit import ImplicitSets


def limits_of(problem: Problem, sets: Sets | ImplicitSets | None = None) -> list[str]:
    """What keeps the problem's plans from spending the allowance where it saves most."""
    if problem.spending != "priced":
        return []
    if not is_priced(problem):
        return ["Priced spending has no effect, since too little of an allowance can be saved up."]
    causes, period, layers = [], len(problem.phases), problem.most_layers
    if fading := [name for row, name in problem.accounts.items() if problem.forgetting[row] < 1]:
        causes.append(f"with forgetting, the allowance of {', '.join(fading)} cannot be saved up")
    most = np.max([np.where(each.counted, each.max_loss, 0.0) for each in problem.phases], axis=0)
    if capped := [
        name for row, name in problem.accounts.items() if problem.max_slack[row] < most[row]
    ]:
        causes.append(f"the max_slack of {', '.join(capped)} does not pay for one largest loss")
    if problem.horizon < period:
        causes.append(
            f"the horizon of {problem.horizon} is shorter than the period of {period}, so a plan "
            "sees only some of the steps that the allowance is for"
        )
    if (
        isinstance(sets, Sets)
        and layers < MOST_AUTO_LAYERS
        and more_layers_would_grow(problem, sets)
    ):
        causes.append(
            f"too few layers limit how deep a planned miss can be. More than {len(sets)} would be "
            'larger; try layers="auto"'
        )
    elif isinstance(sets, ImplicitSets) and layers < min(problem.horizon, MOST_AUTO_LAYERS):
        causes.append(
            f"too few layers limit how long a planned miss can be. There are {layers}, for a "
            f'horizon of {problem.horizon}; try layers="auto"'
        )
    return [f"Priced spending is held back: {cause}." for cause in causes]
