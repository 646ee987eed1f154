"""What a column or a variable holds, going by its name."""

import re
import unicodedata
from collections.abc import Sequence

from brianlearn.files.options import UNIT_OF

_TIMES = "time t spiketime timestamp spike onset onsettime eventtime"
#: For each role its usual names, ours first, and then those that serve if there is none of these.
NAMES = {
    "trial": ("trial sweep episode", "repetition repeat rep tr"),
    "label": ("label class condition stimulus stim category", "cond"),
    "unit": ("unit neuron cell cluster output", "node gid sender clu spikecluster spikelabel"),
    "time": (_TIMES, "sample spiketimestamp spktime ts"),
    "event": (
        _TIMES,
        "start starttime trialstart trialstarttime stimonset stimulusonset stimon stimontime "
        "stimtime stimulustime event trigger sample",
    ),
    "stop": ("stop stoptime end endtime trialend trialstop trialendtime", ""),
    "bin": ("time t bin timebin bintime binstart timeaxis timevalue timepoint", ""),
    "count": ("count spikecount nspike numspike", ""),
    "quality": ("quality group kslabel clustergroup unitquality clusterquality cgs", ""),
    "site": ("population probe shank tetrode electrode channel", ""),
}
_TIMED = ("time", "event", "stop", "bin")
_ENDING = "(s|id|ids|idx|index|no|nr|num|number|name|label)?"


def candidates(names: Sequence[str], role: str) -> list[int]:
    """The places of the names that fit the role best."""
    timed = role in _TIMED
    stems = {
        index: time_words(name)[0] if timed else "".join(words(name))
        for index, name in enumerate(names)
        if len(name) < 60 and not name[:1].isdigit()
    }
    for usual in filter(None, NAMES[role]):
        pattern = re.compile(f"({usual.replace(' ', '|')}){'s?' if timed else _ENDING}")
        fitting = [index for index, stem in stems.items() if pattern.fullmatch(stem)]
        ours = [index for index in fitting if stems[index] == usual.split()[0]]
        if timed:
            fitting = [index for index in fitting if time_words(names[index])[1]] or fitting
            ours = [index for index in ours if time_words(names[index])[1] == "ms"]
        if fitting:
            return ours or fitting
    return []


def named(names: Sequence[str], role: str) -> list[str]:
    """The names that fit the role best, whole or by what follows their last dot."""
    tails = [name.rpartition(".")[2] for name in names]
    return [names[k] for k in candidates(names, role) or candidates(tails, role)]


def time_words(name: str) -> tuple[str, str | None]:
    """A time's name without its unit, and the unit."""
    parts = [word for word in words(name) if word != "in"]
    if parts[:1] in (["sample"], ["samples"]) and parts[1:] in ([], ["index"], ["number"]):
        return "sample", "samples"
    if len(parts) > 1 and parts[-1] in UNIT_OF:
        return "".join(parts[:-1]), UNIT_OF[parts[-1]]
    stem = "".join(parts)
    return (stem[:-2], stem[-2:]) if stem.endswith(("timems", "timeus")) else (stem, None)


def words(name: str) -> list[str]:
    """The words of a name, in lower case."""
    plain = unicodedata.normalize("NFKC", name).replace("μ", "u").replace("Μ", "u")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", plain).lower())
