"""Results in words. Nothing here knows how they were computed."""

from ._record import NOT_RECORDED, Claim, Record
from ._summary import Summary, Table
from ._words import (
    columns_in_words,
    counted,
    format_level,
    format_number,
    frequency_in_words,
    joined,
    lead_in_words,
    name_in_words,
    printable,
    sample_name,
    shortened,
)

__all__ = [
    "NOT_RECORDED",
    "Claim",
    "Record",
    "Summary",
    "Table",
    "columns_in_words",
    "counted",
    "format_level",
    "format_number",
    "frequency_in_words",
    "joined",
    "lead_in_words",
    "name_in_words",
    "printable",
    "sample_name",
    "shortened",
]
