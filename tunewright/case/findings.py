"""What every result of a case inherits from it."""

from collections.abc import Container

from tunewright.base.findings import Concern, Finding
from tunewright.case.datasets import data_findings
from tunewright.case.schema import Case

OPEN_PASSWORD = Concern(
    "password_unencrypted", "caution", "Give the connection a certificate, so that it is encrypted."
)


def inherited_findings(case: Case, retuned: Container[str] = ()) -> list[Finding]:
    """Those about values that still stand in the case. `retuned` values do not count, as they are found afresh."""
    plants = filter(None, (case.model, case.plant))
    values = {name: value for plant in plants for name, value in plant.values.items() if name not in retuned}
    return [
        each.finding for each in case.inherited if not each.values or each.values.items() & values.items()
    ]


def case_findings(case: Case, retuned: Container[str] = (), with_columns: bool = True) -> list[Finding]:
    """With those about its data."""
    return inherited_findings(case, retuned) + data_findings(case, with_columns) + _login_findings(case)


def _login_findings(case: Case) -> list[Finding]:
    connections = [*filter(None, [case.plant]), *case.data.values()]
    return [OPEN_PASSWORD(each.password_risk) for each in connections if each.password_risk]
