"""Add random secrets to the .env beside docker-compose.yml, keeping whatever is there."""

import os
import re
import secrets
from pathlib import Path

NAMES = (
    "PVWATCH_INFLUX_TOKEN",
    "INFLUX_ADMIN_PASSWORD",
    "GRAFANA_ADMIN_PASSWORD",
    "GRAFANA_SECRET_KEY",
)


def add_secrets(path: Path) -> list[str]:
    """Return the names that were added. The servers store the first values, so none may change."""
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600), "r+b") as file:
        os.fchmod(file.fileno(), 0o600)
        old = file.read().decode("utf-8-sig", errors="replace")
        given = re.findall(r"""^\s*(?:export\s+)?(\w+)\s*[=:][ \t"']*[^\s"']""", old, re.MULTILINE)
        added = [name for name in NAMES if name not in given]
        if added and old and not old.endswith("\n"):
            file.write(b"\n")
        # Hexadecimal needs no quoting, and never starts with a dash that reads as an option.
        file.writelines(f"{name}={secrets.token_hex(24)}\n".encode() for name in added)
    return added


if __name__ == "__main__":
    if names := add_secrets(Path(__file__).resolve().parent.parent / ".env"):
        print(f"Wrote {', '.join(names)} to .env. Keep it: the servers remember them.")
    print("Grafana will be at http://127.0.0.1:3000, for admin with GRAFANA_ADMIN_PASSWORD.")
