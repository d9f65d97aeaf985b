"""The JSON file that carries a bundle, in this format or an older one."""

import json
from pathlib import Path

from pydantic import ValidationError

from casecohort_lib import limits
from casecohort_lib.audit.files import fingerprint
from casecohort_lib.audit.software import FIRST_WITH_RECORDS, check_format
from casecohort_lib.consortium.bundle import Bundle
from casecohort_lib.consortium.former_bundles import MALFORMED, Content, migrate
from casecohort_lib.errors import InputError

KIND = "casecohort bundle"
_AGAIN = "Ask the site for the file as 'casecohort export' wrote it."
_ON_ONE_LINE = ("term", "caution", "curve")


def _text(value: object, margin: str = "\n") -> str:
    """Indented JSON. A term, a caution or a marker's row takes one line, which is easier read."""
    inner = f"{margin} "
    if value and isinstance(value, dict):
        fields = (
            f"{inner}{_line(key)}: {_line(each) if key in _ON_ONE_LINE else _text(each, inner)}"
            for key, each in value.items()
        )
        return f"{{{','.join(fields)}{margin}}}"
    if value and isinstance(value, list):
        return f"[{','.join(inner + _text(each, inner) for each in value)}{margin}]"
    return _line(value)


def _line(value: object) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def bundle_bytes(bundle: Bundle) -> bytes:
    """The file's content. Python writes the shortest digits that read back as the same float."""
    content = bundle.model_dump()
    written = f"{_text({**content, 'checksum': fingerprint(content)})}\n".encode()
    if len(written) > limits.BUNDLE_BYTES:
        raise InputError(
            f"The bundle would be larger than {limits.BUNDLE_BYTES:,} bytes. Export a study with "
            "fewer analyses, groups, terms, markers or risks."
        )
    return written


def read_bundle(path: Path) -> Bundle:
    """The bundle in a file of any format. Raises InputError for anything else."""
    content = _content(path)
    version = content["format_version"]
    try:
        if version < FIRST_WITH_RECORDS:
            migrate(content)
        return Bundle.model_validate_json(json.dumps(content))
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        place = ".".join(map(str, first["loc"]))[:200]
        fault = f"{place}: {first['msg'].removeprefix('Value error, ')[:300]}"
    except ValueError as error:
        fault = str(error)[:300]
    except MALFORMED:
        raise InputError(f"{path} is not a valid bundle of format {version}. {_AGAIN}") from None
    raise InputError(f"{path} is not a valid bundle ({fault.rstrip('.')}). {_AGAIN}")


def _content(path: Path) -> Content:
    """The file's JSON without its checksum, if that is right."""
    try:
        with path.open("rb") as file:
            written = file.read(limits.BUNDLE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{path}: cannot read this bundle ({error.strerror}). Name files that "
            "'casecohort export' wrote."
        ) from None
    if len(written) > limits.BUNDLE_BYTES:
        raise InputError(
            f"{path} is larger than a bundle's {limits.BUNDLE_BYTES:,} bytes. {_AGAIN}"
        )
    try:
        content = json.loads(written)
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise InputError(f"{path} is not a bundle, or was cut short. {_AGAIN}")
    check_format(content.get("format_version"), str(path))
    if content.pop("checksum", None) != fingerprint(content):
        raise InputError(f"{path} was changed after its export: the checksum is wrong. {_AGAIN}")
    return content
