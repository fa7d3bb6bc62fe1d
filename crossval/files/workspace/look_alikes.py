"""Names that look like a scenario key.

No list of names is complete. This one only turns likely mistakes into early refusals; the verdict
itself names every default that it rests on.
"""

import difflib
import re
from collections.abc import Iterator

from crossval.files.containers.selection import last_name
from crossval.files.containers.variable import Variable, holds_numbers
from crossval.files.schema import MAX_USERS, SECTION_OF

# The paper's symbols and other usual names, without underscores. Only single letters keep their
# case, since the small ones are loop counters.
_ALIASES = {
    "n_tx": "nt mt ntx nant numtx nantennas numantennas",
    "n_rx": "nr mr nrx numrx",
    "aperture_wavelengths": "aperture dmax lmax rail raillength",
    "min_spacing_wavelengths": "dmin minspacing",
    "carrier_hz": "fc f0 carrier",
    "bandwidth_hz": "B bw bandwidth deltaf df scs",
    "n_subcarriers": "nc nsc nsub nfft numsubcarriers",
    "n_symbols": "ns nsym numsymbols",
    "target_deg": "theta0 thetat target thetatarget targetangle",
    "mainlobe_halfwidth_deg": "mainlobe halfwidth mainlobewidth deltatheta",
    "grid_step_deg": "gridstep thetastep",
    "budget_w": "budget pmax pt ptx ptotal ptot pbs powerbudget txpower maxpower totalpower p",
    "illumination_w": "illumination illuminationpower pill p0 pmin",
    "psk_order": "M mpsk psk modorder",
    "qos_db": "qos gamma sinr snr",
    "noise_dbm": "noise noisepower sigma sigma2 noisevar n0 no",
    "n_users": "K nusers numusers",
    "psk_offset_deg": "pskoffset",
    "rail_start_wavelengths": "railstart",
}
_SUFFIX = re.compile(
    r"(?<=\w)_?(dbm|dbw|db|deg|rad|[kmg]?hz|lin|linear|req|target|threshold|thr)$"
    r"|(?<=\w)_(w|mw|m|th|k|c|min|list|vec)$",
    re.IGNORECASE,
)
_TELLING_START = re.compile(r"^(gamma|sigma|noise|sinr|qos)")
# Longer names are split into words, as in "num rx ant". The first pattern that fits decides.
_MEANINGS = {
    "noise_dbm": r"noise|\bawgn|\bn0\b",
    "qos_db": r"\b(si?nr|qos|gamma)",
    "illumination_w": r"illum|(radar|sens\w*|target) (power|pwr)|^p (radar|sens|min)",
    "budget_w": r"\b(power|pwr|budget)\b|^p (tx|max|tot)",
    "mainlobe_halfwidth_deg": r"beam ?width|main ?lobe|half ?width|\bhpbw",
    "grid_step_deg": r"(grid|angle|angular|theta) (step|res)|\b(d|delta|step) (theta|angle)",
    "target_deg": r"\b(theta|doa|azimuth)|\b(tgt|target|radar|sens\w*|look) (ang|dir|deg|az)",
    "bandwidth_hz": r"band ?width|\b(subcarrier|sc|freq\w*) spacing|\b(bw|scs)\b|\bdelta f\b",
    "carrier_hz": r"\bcarrier (freq|hz|ghz)|\bcent(er|re) freq|\bfc\b",
    "min_spacing_wavelengths": r"\bmin\w* (spacing|dist|sep|gap)|(spacing|dist\w*|gap) min",
    "aperture_wavelengths": r"aperture|\brail|(array|region) (len|size)",
    "n_rx": r"\b(n?rx|nr|receive\w*|recv)\b",
    "n_tx": r"\b(n?tx|nt|transmit\w*)\b",
    "n_subcarriers": r"\b(sub ?carriers?|fft|tones)\b",
    "n_symbols": r"\b(n|num|number|ofdm) .*\bsym|\bnsym|\bn sym|\bnum sym",
    "psk_order": r"psk|\bmod\w* order|constellation",
}
_PER_USER = ("qos_db", "noise_dbm")
_OUTCOME = re.compile(r"achiev|eval|result|metric|measur|actual|final|hist|out\b", re.IGNORECASE)
_SETTING_IN_TEXT = re.compile(r"""([A-Za-z_]\w*)['"]?\s*[:=]\s*(?:[-+[(]?\.?\d|[Tt]rue)""")
_MISSPELT = 0.85  # difflib's ratio


def resembled_keys(variable: Variable) -> list[str]:
    """The keys that the variable's name, or a setting written in its text, could stand for."""
    if variable.is_struct:
        return []
    name = last_name(variable)
    found = _misspelt(name)
    if holds_numbers(variable) and max(variable.shape, default=1) == variable.size:
        found += _by_alias(name) or _by_meaning(name, variable.size)
    for setting in settings_in(variable.text):
        found += _misspelt(setting) or _by_alias(setting) or _by_meaning(setting, 1)
    return found


def settings_in(text: str) -> list[str]:
    """The names that a text gives a number or a truth value, as in `papr = 3`."""
    return _SETTING_IN_TEXT.findall(text)


def is_outcome(variable: Variable) -> bool:
    """Whether its name suggests something that was measured, and not something that was set."""
    return bool(_OUTCOME.search(variable.name))


def _misspelt(name: str) -> list[str]:
    spellings = {key.replace("_", ""): key for key in SECTION_OF}
    close = difflib.get_close_matches(name.lower().replace("_", ""), spellings, 1, _MISSPELT)
    return [spellings[word] for word in close]


def _by_alias(name: str) -> list[str]:
    word = name.replace("_", "")
    words = {word}
    if len(word) > 1:
        words = {word.lower(), *_stems(name), *_TELLING_START.findall(word.lower())}
    return [key for key, aliases in _ALIASES.items() if words & set(aliases.split())]


def _by_meaning(name: str, size: int) -> list[str]:
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|_+", " ", name).lower()
    key = next((key for key, pattern in _MEANINGS.items() if re.search(pattern, words)), None)
    return [key] if key and size <= (MAX_USERS if key in _PER_USER else 1) else []


def _stems(name: str) -> Iterator[str]:
    """The name without one unit or qualifier after another."""
    while (shorter := _SUFFIX.sub("", name)) != name:
        name = shorter
        yield name.lower().replace("_", "")
