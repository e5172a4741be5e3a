"""Options for reading a user's table, which `fit` and `batch` share."""

from typing import Annotated

import typer

Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The file's code page, such as cp1251.")
]
DecimalMark = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark, if 1.234 is unclear.")
]
SheetName = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
