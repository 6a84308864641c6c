"""The settings of one server process. Each comes from its flag, or else from the variable FAIRRMAB_<NAME>."""

import ipaddress
import re
from typing import Any, Literal
from urllib.parse import quote

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from fairrmab.errors import Invalid
from fairrmab.wording.message import Message

DEFAULT_PORT = 8000
DEFAULT_DATABASE_URL = "sqlite:///fairrmab.db"
_VISIBLE_ASCII = re.compile("[!-~]+")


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
        if isinstance(port, str) and re.match("(tcp|udp|sctp)://", port):
            return DEFAULT_PORT
        return port

    @field_validator("root_path")
    @classmethod
    def _as_a_prefix(cls, path: str) -> str:
        """With one slash before it and none after, or else empty."""
        return f"/{quote(path.strip('/'))}".rstrip("/")

    def check_access(self) -> None:
        """Refuses keys that cannot work, and a service that would be open to the network by accident."""
        for variable, key in (("FAIRRMAB_API_KEY", self.api_key), ("FAIRRMAB_READ_KEY", self.read_key)):
            if key and not _VISIBLE_ASCII.fullmatch(key.get_secret_value()):
                raise Invalid(Message("key_unfit_for_header", variable=variable))
        if self.read_key and self.api_key in (None, self.read_key):
            raise Invalid(Message("read_key_without_main_key"))
        if not (self.api_key or self.allow_no_key or is_loopback(self.host)):
            raise Invalid(Message("listening_without_key", host=self.host))


def load_settings(**flags: Any) -> ServerSettings:
    """Flags that were given win over the environment."""
    try:
        return ServerSettings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        flag = f"--{name.replace('_', '-')}"
        variable = f"FAIRRMAB_{name.upper()}"
        raise Invalid(Message("setting_invalid", flag=flag, variable=variable, reason=fault["msg"])) from None
