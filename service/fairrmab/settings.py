"""How one server process is set up. Each field is also the variable FAIRRMAB_<NAME>."""

import ipaddress
import re
from typing import Any, Literal
from urllib.parse import quote

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from fairrmab.errors import Invalid

DEFAULT_PORT = 8000
DEFAULT_DATABASE_URL = "sqlite:///fairrmab.db"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class ServerSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FAIRRMAB_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(DEFAULT_PORT, ge=0, le=65535)
    database_url: str = Field(DEFAULT_DATABASE_URL, repr=False)
    api_key: SecretStr | None = None
    read_key: SecretStr | None = None
    allow_no_key: bool = False
    allowed_hosts: str = ""
    cache_mb: int = Field(1024, ge=0)
    bodies_mb: int = Field(512, ge=1)
    root_path: str = Field("", pattern=r"^(/?[\w~-][\w.~-]*(/[\w~-][\w.~-]*)*)?/?$")
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("port", mode="before")
    @classmethod
    def _not_a_service_link(cls, port: object) -> object:
        """Kubernetes and Docker set FAIRRMAB_PORT=tcp://… to point at a service of this name."""
        return DEFAULT_PORT if isinstance(port, str) and re.match("(tcp|udp|sctp)://", port) else port

    @field_validator("root_path")
    @classmethod
    def _as_a_prefix(cls, path: str) -> str:
        return f"/{quote(path.strip('/'))}".rstrip("/")

    def check_access(self) -> None:
        for name, key in (("FAIRRMAB_API_KEY", self.api_key), ("FAIRRMAB_READ_KEY", self.read_key)):
            if key and not re.fullmatch("[!-~]+", key.get_secret_value()):
                raise Invalid(f"{name} travels in a header, so it must be ASCII without spaces or line breaks.")
        if self.read_key and self.api_key in (None, self.read_key):
            raise Invalid("FAIRRMAB_READ_KEY protects nothing unless FAIRRMAB_API_KEY is set to another key.")
        if not (self.api_key or self.allow_no_key or is_loopback(self.host)):
            raise Invalid(
                f"Listening on {self.host} without a key would let anyone there read and change every deployment. "
                "Set FAIRRMAB_API_KEY, or pass --allow-no-key."
            )


def load_settings(**flags: Any) -> ServerSettings:
    """Flags that were given win over the environment."""
    try:
        return ServerSettings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        raise Invalid(f"--{name.replace('_', '-')} (FAIRRMAB_{name.upper()}): {fault['msg']}.") from None
