"""The unscented Kalman filter."""

from engines.ukf.details import UkfDetails
from engines.ukf.laboratory_rows import check_laboratory
from engines.ukf.settings import UkfSettings
from tunewright.kit.contract import Case, CaseError, Context, Engine, Result, require
from tunewright.kit.plants import check_for_filtering, check_stream, kind_of, model_of


class Ukf(Engine):
    """Estimates what is not measured (states, parameters, inputs) from what is, with its uncertainty."""

    title = "Unscented Kalman filter"
    settings = UkfSettings
    searches = False
    details = UkfDetails

    def check(self, case: Case, settings: UkfSettings) -> None:
        model = model_of(case)
        for table in ("measurements", "estimate"):
            if not getattr(settings, table):
                raise CaseError("this needs at least one row.", ("engine", table))
        check_stream(
            case,
            settings,
            {("engine", "measurements", name): each.source for name, each in settings.measurements.items()},
        )
        for name in settings.measurements:
            require(name, model.signals, "a signal of the model", ("engine", "measurements", name))
        for name, each in settings.estimate.items():
            if kind_of(model).gives_slopes:  # other kinds name their states only once opened
                require(
                    name,
                    [*model.system.rates, *model.values],
                    "a state, a parameter or an input",
                    ("engine", "estimate", name),
                )
            if each.min is not None and each.max is not None and each.min >= each.max:
                raise CaseError("the bounds are crossed: min is not below max.", ("engine", "estimate", name))
        check_for_filtering(model, settings.estimate)
        check_laboratory(case, settings)
        if settings.fit_noise and any(
            case.data[each.data].is_live for each in settings.measurements.values()
        ):
            raise CaseError("the noise can be fitted only to a file.", ("engine", "fit_noise"))

    def run(self, case: Case, settings: UkfSettings, context: Context) -> Result:
        from engines.ukf.estimation import Estimation

        return Estimation(case, settings, context).run()
