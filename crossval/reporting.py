"""Choosing and writing the report of an output folder."""

import hashlib
import json
from dataclasses import replace
from pkgutil import resolve_name

from crossval.report.document import Document
from crossval.study.results import Results, manifest_of, with_report, withdrawn_bounds

# Only the builder that is needed is imported, because each takes a while to load.
_DOCUMENTS = {
    "run": "crossval.report.run:run_document",
    "study": "crossval.report.study:study_document",
    "reproduce": "crossval.paper.report:reproduction_document",
}
_NOT_AUDITED = (
    "Not audited yet: crossval audit on this folder repeats each proof with an independent checker."
)
_latest_reproduction: dict[str, Document] = {}  # its simulations take minutes


def document_of(results: Results) -> Document:
    """The report of an output folder, before it is written."""
    manifest = manifest_of(results)
    if manifest["kind"] != "reproduce":
        document: Document = resolve_name(_DOCUMENTS[manifest["kind"]])(results)
        return document
    content = json.dumps([str(results.folder.resolve()), manifest, results.table.to_csv()])
    if (key := hashlib.sha256(content.encode()).hexdigest()) not in _latest_reproduction:
        _latest_reproduction.clear()
        _latest_reproduction[key] = resolve_name(_DOCUMENTS["reproduce"])(results)
    return _latest_reproduction[key]


def reported(results: Results, *, single_column: bool = False) -> Results:
    """Write the report. Returns the results with its sentences and its tables."""
    from crossval.report.write import write_report

    document, (audit, *failures) = document_of(results), _audit_sentences(results)
    exceptions = [*failures, *withdrawn_bounds(results), *document.exceptions]
    document = replace(document, exceptions=[*exceptions, audit])
    write_report(document, results, single_column)
    answer = document.screen_answer or document.answer
    # A short screen must not hide a failure behind the lesser findings.
    sentences = [*answer[:2], *exceptions, *answer[2:], audit]
    tables = [table.text() for table in document.screen or [document.summary]]
    return with_report(results, document.sentences, document.summary.text(), (tables, sentences))


def _audit_sentences(results: Results) -> list[str]:
    """The state of the audit, and then each proof that failed it."""
    if not (audit := manifest_of(results).get("audit")):
        return [_NOT_AUDITED]
    return [
        f"The independent checker has proved every bound of {results.table['audited'].sum()} of "
        f"the {len(results.table)} rows again. The column audited of results.csv says which.",
        *(
            f"Do not quote the bound of {name}, because it failed its audit. {message}"
            for name, message in audit["failed"].items()
        ),
    ]
