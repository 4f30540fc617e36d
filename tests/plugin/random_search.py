from pydantic import Field

import tunewright


class RandomSettings(tunewright.Settings):
    rounds: int = Field(20, ge=1, description="Each round tries eight points.")
    spread: float = Field(0.3, gt=0, description="How far a point may stray, as a share of its value.")


class RandomSearch(tunewright.Engine):
    """Tries random points around the best so far."""

    title = "Random search"
    settings = RandomSettings

    def run(self, case, settings, context):
        (best,) = context.evaluate([case.start_values])
        context.iteration(best)
        costs = []
        for _ in range(settings.rounds):
            points = [{} for _ in range(8)]
            for point in points:
                for name, bounds in case.variables.items():
                    value = best.parameters[name] * (1 + settings.spread * context.rng.normal())
                    point[name] = min(max(value, bounds.min), bounds.max)
            tried = context.evaluate(points)
            best = min([best, *tried], key=lambda evaluation: evaluation.cost)
            context.iteration(best)
            costs += [evaluation.cost for evaluation in tried]
            dots = tunewright.Series("tried", range(len(costs)), costs, style="points")
            context.show([tunewright.Chart("cost", [dots], page="Trials", x_label="trial")])
        return context.result("all its rounds are done", best)
