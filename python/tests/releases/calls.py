"""One call of altomo, made through the command or through Python."""

import json
import subprocess
import sysconfig
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import altomo


def command_line(*words: str) -> str:
    """What the installed command prints."""
    program = Path(sysconfig.get_path("scripts"), "altomo")
    done = subprocess.run([program, *words], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


@dataclass(frozen=True)
class Call:
    command: str
    arguments: list[str]
    options: dict[str, Any] = field(default_factory=dict)

    def by_command(self, out: str) -> Any:
        flags = [_flag(name, value) for name, value in self.options.items()]
        return json.loads(command_line(self.command, *self.arguments, *flags, f"--out={out}", "--json"))

    def result(self, out: str | None = None) -> altomo.Result:
        function = getattr(altomo, self.command)
        result: altomo.Result = function(*self.arguments, **self.options, out=out)
        return result

    def by_python(self, out: str) -> Any:
        return self.result(out).to_dict()


def _flag(name: str, value: object) -> str:
    flag = "--" + name.replace("_", "-")
    if value is True:
        return flag
    return f"{flag}={','.join(map(str, value)) if isinstance(value, list) else value}"
