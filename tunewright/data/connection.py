"""How a case names an OPC UA server."""

from typing import Any, Self

from pydantic import Field, model_validator

from tunewright.base.sections import Positive, Section, advanced


class Connection(Section):
    address: str | None = Field(
        None, pattern=r"^opc\.tcp://[^@]+$", description="Such as opc.tcp://localhost:4840."
    )
    user: str | None = Field(
        None, description="The password is asked for when it is needed, and never stored."
    )
    certificate: str | None = advanced(None, "Our certificate, to sign and encrypt with Basic256Sha256.")
    private_key: str | None = advanced(None, "Its private key.")
    server_certificate: str | None = advanced(
        None, "The server's certificate, which is the only one trusted."
    )
    application_uri: str | None = advanced(None, "The one in our certificate.")
    speed: Positive = advanced(1.0, "How many times faster than real time a simulator's clock runs.")

    @model_validator(mode="before")
    @classmethod
    def _refuse_passwords(cls, content: Any) -> Any:
        if isinstance(content, dict) and ("password" in content or "@" in str(content.get("address"))):
            raise ValueError(
                "a password does not belong in a case file. It is asked for, or read from TUNEWRIGHT_OPCUA_PASSWORD."
            )
        return content

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if len({name is None for name in (self.certificate, self.private_key, self.server_certificate)}) > 1:
            raise ValueError("certificate, private_key and server_certificate go together.")
        return self

    @property
    def password_risk(self) -> str:
        """Empty if there is none."""
        is_open = self.address and self.user and not self.certificate
        text = f"The connection to {self.address} is not encrypted, so others on the network may read the password of {self.user}."
        return text if is_open else ""
