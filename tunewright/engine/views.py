"""The views that a result may offer, beside its tables and trends. The window shows those that it lists."""

from dataclasses import dataclass, field


@dataclass
class TradeOffs:
    """The user can go on from here, and choose among the trade-offs between the measures."""


@dataclass
class PidSettings:
    """The plant has `pid` controllers with constant settings, to be shown as a control system wants them."""


@dataclass
class Segments:
    """A history cut into segments, whose borders the user may edit and of which some may be selected.

    The engine takes the setting `borders` in place of its search, and is a `SegmentingEngine`.
    """

    table: str  # the title of the result's table that has a row for each segment, in their order
    data: str  # the data set that was cut
    rows: list[list[int]]  # the first and the last row of each segment
    action: str  # the label of the button that acts on the selected segments
    hint: str = ""  # what that button does
    makes_case: bool = False  # it makes a new case, rather than changing this one
    selected: list[int] = field(default_factory=list)  # the segments selected at first
    usable: list[int] = field(default_factory=list)  # those of which one may be kept for validation
    validation: int | None = None
    fixed: list[int] = field(default_factory=list)  # borders that cannot be removed
    ticks: str = (
        ""  # the column in which segments are ticked to be left out; the ticks then stand for the selection
    )
    in_use: list[int] = field(
        default_factory=list
    )  # with `ticks`: each segment's rows that the case still uses


View = TradeOffs | PidSettings | Segments
