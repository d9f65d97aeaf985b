"""The JSON file that carries a bundle, in this format or an older one."""

import json
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from casecohort_lib import limits
from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.migration import former_caution
from casecohort_lib.audit.software import check_format
from casecohort_lib.consortium.bundle import Bundle
from casecohort_lib.errors import InputError

KIND = "casecohort bundle"


def _text(value: Any, margin: str = "\n") -> str:
    """Indented JSON, with a marker's row on one line: that halves a scan, and can be read."""
    inner = f"{margin} "
    if value and isinstance(value, dict):
        items = (f"{inner}{_text(key)}: {_text(each, inner)}" for key, each in value.items())
        return f"{{{','.join(items)}{margin}}}"
    if value and isinstance(value, list):
        return f"[{','.join(inner + _text(each, inner) for each in value)}{margin}]"
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """Every field stays as it is, and those that came later are added."""
    for analysis in content["analyses"].values():
        analysis.update(results_format=1, fragility_checked=False, names_withheld=False, causes={})
        efron = analysis["settings"].get("ties") == "efron"
        for unit in analysis["units"]:
            unit.update(ratios_withheld=False, tests=[], fragile_points={}, markers=[])
            for row in unit["estimates"]:
                row["caution"] = former_caution(row["quantity"], efron)
    return content


def bundle_bytes(bundle: Bundle) -> bytes:
    """Python writes the shortest digits that read back as the same float."""
    content = bundle.model_dump()
    written = f"{_text({**content, 'checksum': fingerprint(content)})}\n".encode()
    if len(written) > limits.BUNDLE_BYTES:
        raise InputError(
            f"The bundle would be larger than {limits.BUNDLE_BYTES:,} bytes. Export a study with "
            "fewer analyses, groups, terms, markers or risks."
        )
    return written


def read_bundle(path: Path) -> Bundle:
    again = "Ask the site for the file as 'casecohort export' wrote it."
    try:
        with path.open("rb") as file:
            written = file.read(limits.BUNDLE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this bundle ({error.strerror}). Name files that "
            "'casecohort export' wrote."
        ) from None
    if len(written) > limits.BUNDLE_BYTES:
        raise InputError(f"{path} is larger than a bundle's {limits.BUNDLE_BYTES:,} bytes. {again}")
    try:
        content = json.loads(written)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not a bundle, or was cut short. {again}")
    check_format(content.get("format_version"), str(path))
    if content.pop("checksum", None) != fingerprint(content):
        raise InputError(f"{path} was changed after its export: the checksum is wrong. {again}")
    first = content["format_version"] == 1
    try:
        return Bundle.model_validate(_from_format_1(content) if first else content)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
        place, what = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        raise InputError(
            f"{path} is not a valid bundle ({place[:200]}: {what[:300].rstrip('.')}). {again}"
        ) from None
    except (KeyError, TypeError, AttributeError):
        raise InputError(f"{path} is not a valid bundle of format 1. {again}") from None
