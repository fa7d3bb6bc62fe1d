"""Write the generated parts of the manual: python docs/generate.py

They are the API reference, from the docstrings, and the tutorial's notebook, from its page.
"""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import jupytext
import nbformat

import crossval
import crossval.plot
import crossval.testing

ROOT = Path(__file__).parents[1]
GROUPS = {
    "Scenarios and designs": "load_scenario export_scenario Instance load_design "
    "save_design Design",
    "Solving": "solve Result Problem Status",
    "Verifying": "verify Verification Verdict robustness",
    "Bounds": "bound Bound audit Audit check_certificate CertificateCheck",
    "Comparing solvers": "run run_study reproduce rebuild_report Results",
    "Testing a solver": "stress Stress Finding record_baseline check_baseline Gate",
    "Building blocks for a solver": "steering channel ambiguity ci_constraints islr_gradient "
    "restore_feasibility dinkelbach_subproblem check_gradient",
    "The paper's analysis": "compensate_phase compensation_mismatch analyse_rank RankAnalysis "
    "decompose_ambiguity factor_ambiguity compress_to_rank_one rank_one_optimum optimal_slack",
    "Simulation": "simulate_ser expected_ser Rate Target radar_echo matched_filter "
    "simulate_detection Detection",
    "Errors": "InputError InputWarning",
}
INTRODUCTION = """# API reference

This page lists every public name of the Python package. It is generated from the docstrings, so
`help(crossval.solve)` shows the same text. The [glossary](glossary.md) explains the terms.

```python
import crossval

result = crossval.solve("examples/small.toml", "decomposition", "sparse")
print(crossval.verify(result, "examples/small.toml"))
```

A name's ending gives its unit: `_db`, `_dbm`, `_w` for watts, `_hz`, `_deg`, `_s` for seconds, `_m`
for metres, or `_wavelengths`.
"""
_INTERNAL = {"unproven", "limits_other_than", "exact_text", "radar_key", "features"}


def sections(docstring):
    """The opening text, and the text under each heading such as `Args:`."""
    opening, *parts = re.split(r"^(Args|Attributes|Returns):\n", docstring, flags=re.MULTILINE)
    return opening.strip(), dict(zip(parts[::2], parts[1::2], strict=True))


def entries(text):
    found = re.findall(r"^    (\w+): (.*(?:\n {6,}.*)*)", text, flags=re.MULTILINE)
    return {name: " ".join(meaning.split()) for name, meaning in found}


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", "\\|") for c in line) + " |" for line in lines
    )


def require_described(name, described, real):
    if wrong := set(described) ^ set(real):
        raise ValueError(f"the docstring of {name} and its code differ in {sorted(wrong)}")


def default_of(parameter):
    if parameter.default is parameter.empty:
        return "required"
    value = parameter.default
    return f"`{str(value) if isinstance(value, enum.Enum) else value!r}`".replace("'", '"')


def function_entry(name, function):
    opening, parts = sections(inspect.getdoc(function))
    parameters = inspect.signature(function).parameters
    if name.endswith("standard_instance"):  # pytest passes a fixture's arguments
        return [opening]
    meanings = entries(parts.get("Args", ""))
    require_described(name, meanings, parameters)
    words = [p.name for p in parameters.values() if p.kind is not p.KEYWORD_ONLY]
    if keywords := [p.name for p in parameters.values() if p.kind is p.KEYWORD_ONLY]:
        words += ["*", *keywords]
    rows = [[f"`{key}`", default_of(p), meanings[key]] for key, p in parameters.items()]
    blocks = [
        f"`{name}({', '.join(words)})`",
        opening,
        table(["Argument", "Default", "Meaning"], rows),
    ]
    returns = " ".join(parts.get("Returns", "").split())
    return [*blocks, f"**Returns:** {returns}"] if returns else blocks


def class_entry(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith(("crossval", "solvers"))]
    meanings = {}
    for base in own:
        meanings |= entries(sections(inspect.getdoc(base))[1].get("Attributes", ""))
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind) if field.name[0] != "_"]
        require_described(name, meanings, fields)
    elif issubclass(kind, enum.Enum):
        require_described(name, meanings, kind.__members__)
    for key, member in (item for base in own for item in vars(base).items()):
        if key[0] == "_" or key in meanings or key in _INTERNAL:
            continue
        opening, parts = sections(inspect.getdoc(member))
        if inspect.isfunction(member):
            key += f"({', '.join(list(inspect.signature(member).parameters)[1:])})"
            opening += "".join(f" `{k}`: {v}" for k, v in entries(parts.get("Args", "")).items())
        meanings[key] = " ".join(opening.split())
    rows = [[f"`{key}`", meaning] for key, meaning in meanings.items()]
    return [
        sections(inspect.getdoc(kind))[0],
        *([table(["Name", "Meaning"], rows)] if rows else []),
    ]


def entry(module, name):
    item, whole = getattr(module, name), f"{module.__name__}.{name}"
    describe = class_entry if inspect.isclass(item) else function_entry
    return [f"### {whole.removeprefix('crossval.')}", *describe(whole, item)]


def reference():
    grouped = [name for names in GROUPS.values() for name in names.split()]
    require_described("crossval", [*grouped, "plot"], crossval.__all__)
    blocks = [INTRODUCTION.strip()]
    for title, names in GROUPS.items():
        blocks += [f"## {title}", *(b for name in names.split() for b in entry(crossval, name))]
    for title, module in (("Plots", crossval.plot), ("Helpers for pytest", crossval.testing)):
        blocks += [f"## {title}", f"`{module.__name__}`: {inspect.getdoc(module)}"]
        blocks += [block for name in module.__all__ for block in entry(module, name)]
    return "\n\n".join(blocks) + "\n"


def notebook():
    page = (ROOT / "crossval/tutorial/tutorial.md").read_text(encoding="utf-8")
    cells = jupytext.reads(page, fmt="md").cells
    for number, cell in enumerate(cells):
        cell.id, cell.metadata = f"cell-{number}", {}
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    content = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    return nbformat.writes(content) + "\n"


FILES = {"docs/api.md": reference, "crossval/tutorial/tutorial.ipynb": notebook}

if __name__ == "__main__":
    for path, text in FILES.items():
        (ROOT / path).write_text(text(), encoding="utf-8", newline="\n")
