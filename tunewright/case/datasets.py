"""The data sets and columns that a case names."""

from tunewright.base.errors import CaseError, Key, suggest
from tunewright.base.findings import Finding
from tunewright.case.schema import Case, Column
from tunewright.data.dataset import Dataset, Tag
from tunewright.data.health import tag_findings
from tunewright.data.opening import open_data


def case_data(case: Case, name: str, key: Key = ()) -> Dataset:
    if name not in case.data:
        raise CaseError(f"there is no data set '{name}'.{suggest(name, case.data)}", key)
    return open_data(case.path.parent / case.data[name].file, case.data[name], ("data", name), case.time_unit)


def case_tag(case: Case, column: Column, key: Key) -> Tag:
    """The column, with the rows outside the chosen periods missing."""
    data = case_data(case, column.data, (*key, "data"))
    return data.chosen(data.tag(column.column, (*key, "column")), column.validation)


def data_findings(case: Case, with_columns: bool = True) -> list[Finding]:
    """About each file, and about the columns that the case mentions."""
    found = []
    for name in case.data:
        data = case_data(case, name)
        mentioned = [
            tag
            for tag in data.tags.values()
            if with_columns and tag.name.casefold() in case.whole_text.casefold()
        ]
        own = data.findings + [finding for tag in mentioned for finding in tag_findings(tag, data)]
        found += [finding.within(f"Data '{name}'") for finding in own]
    return found
