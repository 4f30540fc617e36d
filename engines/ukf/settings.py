"""The filter's settings."""

from pydantic import Field

from tunewright.kit.cases import Estimated
from tunewright.kit.contract import Column, Positive, Section, advanced, offers
from tunewright.kit.plants import StreamSettings


class Measurement(Section):
    data: str = Field(description="The data set.", json_schema_extra=offers("data"))
    column: str = Field(description="Its column.", json_schema_extra=offers("tags"))
    std: Positive = Field(description="The standard deviation of its noise.")

    @property
    def source(self) -> Column:
        return Column(data=self.data, column=self.column)


class Laboratory(Section):
    data: str = Field(description="The data set.", json_schema_extra=offers("data"))
    column: str = Field(description="Its column.", json_schema_extra=offers("tags"))
    std: Positive | None = Field(None, description="The standard deviation of the laboratory's own error.")

    @property
    def source(self) -> Column:
        return Column(data=self.data, column=self.column)


class UkfSettings(StreamSettings):
    measurements: dict[str, Measurement] = Field(
        {}, description="The model's signals that are measured.", json_schema_extra=offers("signals")
    )
    estimate: dict[str, Estimated] = Field(
        {},
        description="States, parameters and inputs. std is the uncertainty at the start; drift, its gain per root of time.",
        json_schema_extra=offers("states+parameters+inputs"),
    )
    laboratory: dict[str, Laboratory] = Field(
        {},
        description="Values to check a signal or an estimate against. The filter is not given them.",
        json_schema_extra=offers("signals+parameters+inputs"),
    )
    smooth: bool = Field(
        False, description="Afterwards, improve each estimate with the data that came later."
    )
    fit_noise: bool = advanced(
        False, "First fit the measurements' std and the drifts to the data, by likelihood."
    )
    gate: Positive = advanced(
        5.0, "Leave out a lone measurement this many standard deviations from its prediction."
    )

    @property
    def watched(self) -> list[str]:
        """The signals that are worked out only for the laboratory's sake."""
        return [name for name in self.laboratory if name not in self.estimate]

    @property
    def reported(self) -> list[str]:
        return [*self.estimate, *self.watched]
