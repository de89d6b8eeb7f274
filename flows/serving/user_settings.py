"""The user's Prefect settings that decide which server a command talks to.

Prefect reads its settings once, on import, and by then ours must be in place. So where a file may
hold some, another process asks it: `python -m flows.prefect_settings`.

The address is looked up where Prefect looks for it: in the environment, `.env`, `prefect.toml`,
`pyproject.toml` and the active Prefect profile. To get a private server in spite of an address in
those files, set the variable `PREFECT_API_URL` to an empty value.
"""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from tefs.errors import InputError, listing

SERVER_PASSWORD, CLIENT_PASSWORD = "PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_AUTH_STRING"


@dataclass(frozen=True)
class UserSettings:
    api_url: str | None
    server_password: str | None = field(repr=False)


def user_settings() -> UserSettings:
    url = os.environ.get("PREFECT_API_URL")
    if url or not (files := _settings_files()):
        return UserSettings(url, os.environ.get(SERVER_PASSWORD))
    asked = subprocess.run([sys.executable, "-P", "-m", __name__], capture_output=True)
    if asked.returncode:
        # Not Prefect's own words, which may quote a password.
        raise InputError(
            f"Prefect cannot read its settings, from {listing(files)} and the PREFECT_ variables. "
            "`prefect config view` shows what to mend."
        )
    return UserSettings(*json.loads(asked.stdout.splitlines()[-1]))


def _settings_files() -> list[Path]:
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
    profiles = Path(os.environ.get("PREFECT_PROFILES_PATH") or home / "profiles.toml")
    found = []
    for file in (profiles, Path(".env"), Path("prefect.toml"), Path("pyproject.toml")):
        with suppress(OSError, RuntimeError):
            unrelated = file.name == "pyproject.toml" and b"tool.prefect" not in file.read_bytes()
            if file.expanduser().exists() and not unrelated:
                found.append(file)
    return found


def main() -> None:
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    password = settings.server.api.auth_string
    print(json.dumps([settings.api.url, password.get_secret_value() if password else None]))


if __name__ == "__main__":
    main()
