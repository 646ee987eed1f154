"""The sheets of an Excel workbook as text tables, so that one reader serves both."""

import csv
import io
import warnings
import zipfile

from brianlearn.errors import InputError
from brianlearn.extras import require
from brianlearn.limits import check_limit


def sheets(data: bytes, name: str) -> dict[str, bytes]:
    """Each sheet as CSV, with a line for every row."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    openpyxl = require("openpyxl", "excel", "Reading an Excel workbook")
    tables = {}
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        check_limit("bytes in a file", size, f"{name}, unpacked", "Save it as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True):
                sheet.reset_dimensions()  # some programs state a wrong size
                text = io.StringIO()
                csv.writer(text, lineterminator="\n").writerows(sheet.iter_rows(values_only=True))
                tables[sheet.title] = text.getvalue().encode()
    except InputError:
        raise
    except Exception as error:  # zipfile, XML and openpyxl each have their own ways to fail
        raise InputError(
            f"{name}: is damaged, or is an archive but no Excel workbook ({error}). "
            "Save the table as .xlsx or CSV."
        ) from error
    return tables


def is_workbook(data: bytes) -> bool:
    """Whether a file begins as Excel's formats do."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))
