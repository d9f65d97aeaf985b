"""The text of each thing that a reader gets."""

import io

import docx
import openpyxl

from casecohort_lib.report.excel import workbook
from casecohort_lib.report.outline import outline
from casecohort_lib.report.text import study_text
from casecohort_lib.report.word import document
from tests.report.studies import Page


def word_text(file):
    read = docx.Document(file)
    cells = (cell.text for table in read.tables for row in table.rows for cell in row.cells)
    return "\n".join([*(paragraph.text for paragraph in read.paragraphs), *cells])


def excel_values(file):
    sheets = openpyxl.load_workbook(file).worksheets
    return [value for sheet in sheets for row in sheet.values for value in row if value is not None]


def texts(content):
    """By output, without drawing the figures."""
    sections = outline(content)
    return {
        "console": study_text(content.analyses),
        "html": Page(content, drawn=False).text,
        "word": word_text(io.BytesIO(document(content, sections, []))),
        "excel": "\n".join(map(str, excel_values(io.BytesIO(workbook(sections))))),
    }
