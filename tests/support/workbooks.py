"""Makes workbooks for a test to send, and reads those that come back."""

import io
import zipfile

import openpyxl


def workbook(rows, formats=(), title="Sheet", before=None):
    """`formats` are number formats by cell. `before` may change the book before it is saved."""
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    for cell, code in dict(formats).items():
        book.active[cell].number_format = code
    if before:
        before(book)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def cells_of(data):
    """Each cell's value, having checked that none is a formula."""
    rows = list(openpyxl.load_workbook(io.BytesIO(data)).active.iter_rows())
    assert not [cell for row in rows for cell in row if cell.data_type == "f"]
    return [[cell.value for cell in row] for row in rows]


def with_part(data, name, change):
    """With `change` applied to the bytes of one part of the archive."""
    file = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return file.getvalue()
