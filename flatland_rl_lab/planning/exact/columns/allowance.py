"""A `Budget` that nested loops draw on together."""

from dataclasses import dataclass, replace

from flatland_rl_lab.planning.budget import Budget


@dataclass
class Allowance:
    budget: Budget
    parent: "Allowance | None" = None
    used: int = 0

    @property
    def is_open(self) -> bool:
        return self.budget.allows(self.used)

    def take(self) -> bool:
        """Use up one iteration, if there is one."""
        if not self.is_open or (self.parent is not None and not self.parent.take()):
            return False
        self.used += 1
        return True

    def share(self, part: float, at_most: int | None = None) -> "Allowance":
        """``part`` of what is left, and ``at_most`` so many iterations. What it uses counts here too."""
        left = None if self.budget.iterations is None else self.budget.iterations - self.used
        budget = replace(self.budget, iterations=left).share(min(part, 1.0))
        if at_most is not None and (budget.iterations is None or budget.iterations > at_most):
            budget = replace(budget, iterations=at_most)
        return Allowance(budget, self)
