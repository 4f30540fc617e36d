"""What a result of `dpca` holds."""

from typing import Literal, TypedDict

from engines.segmentation.bands import Segment

State = Literal["normal", "suspect", "other operating point", "larger moves", "different", "no data"]


class JudgedSegment(Segment):
    """A segment, set against the baseline and against the segment before it."""

    state: State  # `faulty` says only that it is unlike the baseline; this says how
    reason: str  # for the state, in words
    shares: list[float]  # of each of `tags` in the change, 0 to 1
    over_limit: float | None  # the share of its usable rows over a limit; None if it has none
    similarity: float | None  # Krzanowski's to the segment before, 0 to 1; None for the first
    noticed: int | None  # online: the row by which its border was known


class Limits(TypedDict):
    """Of the baseline's PCA, on tags scaled to unit variance."""

    T2: float
    Q: float  # infinite if the components leave nothing out


class DpcaDetails(TypedDict):
    data: str  # the data set that was divided
    boundaries: list[int]  # the first row of each segment after the first
    segments: list[JudgedSegment]
    static_boundaries: list[int]  # rows, as found with no lags
    components: int  # principal components kept
    limits: Limits
    tags: list[str]  # those that were watched
