"""Choosing and writing the report of an output folder."""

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
    "No bound here is audited. To audit a bound, run crossval audit on its file in the folder "
    "certificates."
)


def document_of(results: Results) -> Document:
    """The report of an output folder, before it is written."""
    document: Document = resolve_name(_DOCUMENTS[manifest_of(results)["kind"]])(results)
    return document


def reported(results: Results) -> Results:
    """Write the report. Returns the results with its sentences and its tables."""
    from crossval.report.write import write_report

    document = document_of(results)
    exceptions = [*withdrawn_bounds(results), *document.exceptions, _NOT_AUDITED]
    document = replace(document, exceptions=exceptions)
    write_report(document, results)
    table, answer = document.screen or document.summary, document.screen_answer or document.answer
    screen = table.text(), answer + exceptions
    return with_report(results, document.sentences, document.summary.text(), screen)
