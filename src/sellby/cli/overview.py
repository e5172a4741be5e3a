"""The list of commands in `sellby --help`."""

import inspect
from typing import Any

from typer.core import TyperGroup

# In the order of a shop's work. Any other command is listed for researchers.
_FOR_SHOPS = ("forecast", "advise", "backtest", "fit", "batch")


class CommandsByReader(TyperGroup):
    """Lists the commands for shops apart from the others, each with the whole of its summary."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        shown = {name: command for name, command in self.commands.items() if not command.hidden}
        width = max(map(len, shown))
        sections = {
            "For shops, starting from sales": [name for name in _FOR_SHOPS if name in shown],
            "For researchers, starting from a model": [n for n in shown if n not in _FOR_SHOPS],
        }
        for title, names in sections.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), _summary(shown[name])) for name in names])


def _summary(command: Any) -> str:
    return " ".join(inspect.cleandoc(command.help or "").partition("\n\n")[0].split())
