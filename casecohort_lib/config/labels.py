"""The key `labels`: names for readers. No stage reads it, so changing one refits nothing."""

from casecohort_lib.config.sections import Section, Text


class Labels(Section):
    columns: dict[str, Text] = {}
